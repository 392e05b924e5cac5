"""What follows from beats."""
