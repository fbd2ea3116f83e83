"""Dask: clusters, simulation futures, chunked scoring and submission."""
