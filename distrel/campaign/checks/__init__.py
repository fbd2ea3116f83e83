"""Checks of a job and of its coupling to the model, before and during a campaign."""
