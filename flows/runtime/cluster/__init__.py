"""The Dask cluster, and getting work to it."""
