"""`cox`, `Frailty` and `case_crossover`."""
