"""Fit the model that estimates a lead's band, and judge it on subjects that it has not seen."""
