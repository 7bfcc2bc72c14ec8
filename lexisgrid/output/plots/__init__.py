"""The views of `plot`. These modules import matplotlib."""
