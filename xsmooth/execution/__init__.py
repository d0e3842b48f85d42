"""Run array code over many curves: in tiles on threads, in blocks on dask, or as a stream."""
