"""This package reads recordings, and writes the Zarr stores and the tables. It is internal to holterqc."""
