"""The values of one window that an extractor of your own exchanges with its base class."""
