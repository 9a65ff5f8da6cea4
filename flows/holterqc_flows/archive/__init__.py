"""This package keeps an output folder in step with its sources, for both `screen` and the Prefect flows."""
