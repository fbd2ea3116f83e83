"""Variables, the transform to standard normal space, limit states and systems."""
