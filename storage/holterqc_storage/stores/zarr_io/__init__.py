"""Both stores are read and written through these modules.

zarr-python works in threads of its own. It is handed one chunk at a time while the caller waits, so no more cores are
busy than the scheduler was given.
"""
