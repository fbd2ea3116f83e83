"""The job file and its Python equivalent."""
