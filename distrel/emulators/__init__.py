"""Models of one quantity: the families, the choice among them, and their calibration."""
