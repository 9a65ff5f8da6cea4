"""Estimate the band of frequencies that a recorder passed, and tell whether it is too narrow to show the waves."""
