"""Find sources of any format, recognise them by their bytes, join them, and view one as an xarray."""
