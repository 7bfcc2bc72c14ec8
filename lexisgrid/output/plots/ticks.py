"""Ticks at round numbers, written plainly."""

from typing import Any

import numpy as np
from matplotlib.ticker import Locator, MaxNLocator

from lexisgrid.engine.arrays import Floats

# The ticks within each power of ten, from the densest choice to the sparsest.
STEPS = ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))
# A log axis whose ends differ by less than this factor is ticked like a linear one.
NEARLY_LINEAR = 3.0


def round_values(low: float, high: float, most: int) -> Floats:
    """At most so many round numbers in this range, about evenly spaced in their logarithms."""
    if high < NEARLY_LINEAR * low:
        even = np.asarray(MaxNLocator(most + 1, steps=[1, 2, 5, 10]).tick_values(low, high))
        return even[(even >= low) & (even <= high)]
    powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    choices = [np.outer(10**powers, steps).ravel() for steps in STEPS]
    choices += [10 ** powers[powers % stride == 0] for stride in (2, 3, 5, 10, 30, 100)]
    inside = (x[(x >= low * (1 - 1e-9)) & (x <= high * (1 + 1e-9))] for x in choices)
    return next((values for values in inside if values.size <= most), np.empty(0))


def plain_number(value: float, _: object = None) -> str:
    """Such as 0.0005, 20,000 and 1e6."""
    if 1e-6 <= abs(value) < 1e-4:
        return np.format_float_positional(value, 6, fractional=False, trim="-")
    return f"{value:,.6g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


class RoundLogLocator(Locator):
    """As many round numbers as a log axis has room for."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        return round_values(max(low, 1e-300), high, int(np.clip(axis.get_tick_space(), 3, 8)))
