"""What all plots share: their panels and their labels."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from lexisgrid.data.tables import grid_of, lexis_grid_of
from lexisgrid.errors import LexisGridError
from lexisgrid.graphs.grids import Grid

# More panels than this cannot be read.
MAX_PANELS = 48

Where = Axes | Sequence[Axes] | None


def panels(
    count: int, ax: Where = None, size: tuple[float, float] = (5.6, 4.4)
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


def drawn_grid(result: xr.Dataset) -> Grid | None:
    """The grid of one panel. Of three time scales, each duration takes a panel of its own."""
    grid = grid_of(result)
    return lexis_grid_of(result) if grid and len(grid.breaks) > 2 else grid


def band(
    ax: Axes, x: Any, ends: Sequence[Any], label: str, steps: bool = False, **style: Any
) -> None:
    """A line through the first of `ends`, with a band between the other two if there are any."""
    drawstyle, step = ("steps-post", "post") if steps else ("default", None)
    (line,) = ax.plot(x, ends[0], drawstyle=drawstyle, label=label or None, **style)
    if len(ends) > 1:
        ax.fill_between(x, ends[1], ends[2], step=step, color=line.get_color(), alpha=0.2, lw=0)  # type: ignore[arg-type]


def limits(result: xr.Dataset, name: str, unit: float = 1.0) -> list[Any]:
    """The values of a variable, and of its limits if it has them, times `unit`."""
    return [
        unit * result[name + end].values for end in ("", "_lower", "_upper") if name + end in result
    ]


def whole_years(ax: Axes) -> None:
    """Round ticks along the horizontal time scale, without fractions unless it is short."""
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


def check_curve(values: xr.DataArray, along: object) -> None:
    """Refuse a selection that has left no curve."""
    if along not in values.dims:
        raise LexisGridError(f"There is no curve to draw: {values.name} is at a single time.")


def log_scale(ax: Axes) -> None:
    """Make the vertical axis logarithmic, with plain numbers on it."""
    ax.set_yscale("log")
    plain_log_ticks(ax.yaxis, ax.get_ylim()[1] / ax.get_ylim()[0])


def plain_log_ticks(axis: Any, span: float) -> None:
    """Round numbers without exponents, on a log axis whose ends have the ratio `span`."""
    wide = LogLocator(subs=(1, 2, 5) if span < 3000 else (1,))
    axis.set_major_locator(wide if span > 8 else MaxNLocator(7, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(lambda value, _: f"{value:,.6g}")
    axis.set_minor_formatter(NullFormatter())
