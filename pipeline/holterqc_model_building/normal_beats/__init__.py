"""Fit the model of normal beats, and judge it on subjects that it has not seen."""
