"""Keeps an output folder in step with its sources: what `screen` and the Prefect flows both call."""
