"""The questions after one Pf: a sweep, the cheapest safe design, and predictions of the outputs."""
