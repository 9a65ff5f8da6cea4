"""These compiled kernels measure plain arrays. They know nothing of Dask, Zarr or Prefect."""
