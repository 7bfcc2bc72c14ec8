"""Cells as the nodes of graphs, and the differences between them."""
