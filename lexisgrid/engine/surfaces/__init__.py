"""A value on each node of a graph: smoothing, segmentation and the choice of κ."""
