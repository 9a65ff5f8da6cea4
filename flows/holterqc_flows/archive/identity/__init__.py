"""This package matches the sources of a run to the recordings that the output folder holds."""
