"""Bytes in and out: format readers, the Zarr stores and tables. Internal to holterqc."""
