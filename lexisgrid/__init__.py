"""Smooth and segmented hazard surfaces over age, period and cohort."""

from lexisgrid.engine.penalties import AdaptiveRidge, Penalty, Ridge
from lexisgrid.errors import LexisGridError, LexisGridWarning

__all__ = [
    "AdaptiveRidge",
    "LexisGridError",
    "LexisGridWarning",
    "Penalty",
    "Ridge",
]
