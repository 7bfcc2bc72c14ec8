"""`kernel_hazard`, `spline_hazard` and `illness_death`."""
