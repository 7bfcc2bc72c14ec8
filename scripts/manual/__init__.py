"""Runs the manual's examples, for `make manual` and for the tests. CONTRIBUTING.md has the use."""
