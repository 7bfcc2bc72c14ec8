"""Likelihoods that compare each event with a set of rows, and frailties."""
