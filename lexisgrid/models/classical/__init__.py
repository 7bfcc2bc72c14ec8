"""`apc`: the classical age-period-cohort models."""
