"""This package works out what is left to do for each recording."""
