"""The public verbs, one a file: xarray objects in and out."""
