"""Measure the accuracy of the default models against public annotations."""
