"""Projections of rates and cases, and their record on past years."""
