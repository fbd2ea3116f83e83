"""The processes under a simulation, and their share of the machine."""
