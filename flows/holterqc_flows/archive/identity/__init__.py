"""Which recording is this? The sources of a run, matched to what the output folder holds."""
