"""The hazard as a landscape."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lexisgrid.errors import LexisGridError
from lexisgrid.graphs.grids import closed
from lexisgrid.output.plots.colours import Colours, colour_map
from lexisgrid.output.plots.figures import Where, drawn_grid, panels, parts
from lexisgrid.output.plots.style import COLUMN
from lexisgrid.output.wording import hazard_unit, with_rates


def perspective(
    result: xr.Dataset, *, ax: Where = None, per: float | None = None, cmap: Colours = None
) -> Figure:
    """The hazard in three dimensions; the two triangles of a square are shown as their mean."""
    result = with_rates(result)
    grid = drawn_grid(result)
    if grid is None or grid.plane is None or not grid.regular:
        raise LexisGridError("A perspective view needs rectangles or triangles on two time scales.")
    unit, label = hazard_unit(result, per)
    hazard = unit * (result.hazard.mean("triangle") if "triangle" in grid.dims else result.hazard)
    others = [str(dim) for dim in hazard.dims if dim not in grid.dims]
    strata = list(parts(hazard.to_dataset(name="shown"), others))
    figure, axes = panels(len(strata), ax, (COLUMN, 3.0))
    if ax is None:
        axes = [_solid(figure, flat) for flat in axes]
    if any(panel.name != "3d" for panel in axes):
        raise LexisGridError("A perspective view needs axes made with projection='3d'.")
    # Segments are terraces, with a point on each side of a break; other fits join the centres.
    terraced = "segment" in result or min(grid.shape[:2]) < 2
    places = [
        np.repeat(closed(breaks), 2)[1:-1] if terraced else grid.centres(axis)
        for axis, breaks in grid.breaks.items()
    ]
    x, y = np.meshgrid(*places, indexing="ij")
    top, (first, second) = float(hazard.max()), grid.breaks
    for panel, (title, part) in zip(axes, strata, strict=True):
        z = part.shown.transpose(first, second).values
        z = z.repeat(1 + terraced, axis=0).repeat(1 + terraced, axis=1)
        panel.plot_surface(  # type: ignore[attr-defined]
            x, y, z, cmap=colour_map(cmap), vmin=0, vmax=top, rcount=250, ccount=250,
            edgecolor=(0, 0, 0, 0.25), linewidth=0.15 if z.size < 2000 else 0,
        )  # fmt: skip
        panel.view_init(elev=28, azim=-125)  # type: ignore[attr-defined]
        panel.set_box_aspect(None, zoom=0.86)  # type: ignore[call-arg]
        panel.set(xlabel=first.capitalize(), ylabel=second.capitalize(), title=title)
        panel.set(zlabel=label, zlim=(0, top))
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    return figure


def _solid(figure: Figure, flat: Axes) -> Axes:
    """Three-dimensional axes in the place of flat ones."""
    place = flat.get_subplotspec()
    flat.remove()
    solid: Axes = figure.add_subplot(place, projection="3d")
    return solid
