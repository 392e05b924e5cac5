"""A small reader for each device or archive, which owns its quirks."""
