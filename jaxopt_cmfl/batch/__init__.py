"""Solving many instances: in chunks, on threads or a Dask cluster, with results in order."""
