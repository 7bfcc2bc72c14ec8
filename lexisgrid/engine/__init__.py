"""Penalised likelihood on arrays: nothing here knows of labels or time scales."""
