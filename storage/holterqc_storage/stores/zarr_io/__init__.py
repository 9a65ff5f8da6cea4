"""What the two stores share. zarr-python encodes and decodes; `files` moves the bytes, on disk and by URL alike.

zarr-python works in threads of its own. It is handed one chunk at a time while the caller waits, so no more cores are
busy than the scheduler was given.
"""
