"""BP in parts, one on each worker of a Dask cluster."""
