"""One Gaussian process: fit it, predict with it, and condition it on pending points."""
