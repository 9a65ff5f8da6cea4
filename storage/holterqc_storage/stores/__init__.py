"""An output folder keeps the two Zarr stores, the inventory of their files, and the log of decisions."""
