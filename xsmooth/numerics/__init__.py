"""Array building blocks and compiled kernels. Nothing here knows of xarray or dask."""
