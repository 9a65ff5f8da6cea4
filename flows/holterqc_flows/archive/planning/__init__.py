"""What is left to do for each recording."""
