"""xarray in and out: labels, dask and results."""
