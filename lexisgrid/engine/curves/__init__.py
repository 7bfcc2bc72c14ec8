"""Hazards along one time scale, from censored and truncated times."""
