"""What all plots share: their panels and their labels."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from lexisgrid.errors import LexisGridError

# More panels than this cannot be read.
MAX_PANELS = 48

Views = Mapping[str, Mapping[str, Callable[..., Figure]]]
"""For each kind of result, its plots by name; the first is the default."""


def panels(
    count: int, ax: Axes | Sequence[Axes] | None = None, size: tuple[float, float] = (5.6, 4.4)
) -> tuple[Figure, list[Axes]]:
    """So many axes of this size in inches, on a new figure, or those that the user gave."""
    if ax is not None:
        axes = list(np.ravel(np.array(ax, dtype=object)))
        if len(axes) != count:
            raise LexisGridError(f"This plot has {count} panels, but ax holds {len(axes)}.")
        return axes[0].figure, axes
    if count > MAX_PANELS:
        raise LexisGridError(
            f"This plot would have {count} panels; select at most {MAX_PANELS} with .sel(...)."
        )
    columns = count if count <= 3 else int(np.ceil(np.sqrt(count)))
    rows = -(-count // columns)
    figure = plt.figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def plain(text: object) -> str:
    """A user's text, such that matplotlib does not read it as a formula."""
    return str(text).replace("$", r"\$")


def parts(result: xr.Dataset, dims: Sequence[str]) -> Iterator[tuple[str, xr.Dataset]]:
    """The result at each combination of these dimensions' labels, with a title for it."""
    for places in product(*(range(result.sizes[dim]) for dim in dims)):
        part = result.isel(dict(zip(dims, places, strict=True)))
        yield ", ".join(plain(f"{dim} = {part[dim].item()}") for dim in dims), part


def rate_unit(rates: ArrayLike) -> tuple[float, str]:
    """The multiplier that makes these rates readable, and the words for it."""
    values = np.asarray(rates, dtype=np.float64)
    values = values[np.isfinite(values) & (values > 0)]
    typical = np.median(values) if values.size else 1.0
    if typical < 1e-3:
        return 1e5, "per 100,000"
    return (1e3, "per 1,000") if typical < 0.2 else (1.0, "per unit of exposure")
