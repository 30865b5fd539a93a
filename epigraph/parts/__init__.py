"""Inference from files to files on a Dask cluster, each of whose workers takes one part."""
