"""The Zarr campaign on disk."""
