"""Penalised likelihood on arrays: nothing here knows of labels, frames or files."""
