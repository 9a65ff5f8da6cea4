"""Comparison of devices, or of any other groups of recordings, with the subject as the unit."""
