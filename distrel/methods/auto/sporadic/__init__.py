"""Sporadic failures: runs that give no result, although their neighbours do."""
