"""Models that are external programs, each run in a folder of its own."""
