"""Sources of any format: finding them, knowing them by their bytes, and viewing one as an xarray."""
