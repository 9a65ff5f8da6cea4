"""The output folder: where things are, its lock, and changes that survive being killed."""
