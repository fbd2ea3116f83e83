"""The tables `[variables]` and `[dependence]`, which state the random inputs."""
