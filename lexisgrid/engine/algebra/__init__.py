"""Sparse factors, and what is read from them."""
