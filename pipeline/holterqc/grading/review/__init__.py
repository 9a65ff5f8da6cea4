"""Find what may be a dangerous rhythm, and so must reach a person and never be thrown away as noise."""
