"""Compare devices, or any other groups of recordings, with the subject as the unit."""
