"""Structural reliability of expensive simulations, on Dask and Zarr."""
