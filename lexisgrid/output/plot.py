"""`plot`, which finds the right picture for a result."""

from typing import TYPE_CHECKING, Any

import xarray as xr

from lexisgrid.errors import LexisGridError, check_choice

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(result: xr.Dataset, view: str | None = None, **options: Any) -> "Figure":
    """Draw a fit, or the raw rates of a table, with a panel for each stratum.

    Parameters
    ----------
    result : xarray.Dataset
    view : {"hazard", "path", "residuals"}, optional
        The hazard on a log scale, with segments outlined and unobserved cells blank (the
        default); the criterion along κ; or the deviance residuals.
    **options
        ``ax``, the axes to draw in; ``cmap``, for heat maps; ``per``, for the hazard, such
        as 100_000.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> table = lg.from_counts(lg.datasets.bladder_it(), "D", "Y", age="age", period="period")
    >>> lg.plot(table, per=100_000).savefig("rates.png")
    """
    from lexisgrid.output.surfaces import VIEWS  # imports matplotlib

    if not isinstance(result, xr.Dataset):
        raise LexisGridError(f"Expected a table or a fit to plot; got {type(result).__name__}.")
    kind = result.attrs.get("kind", "table") if "hazard" in result else "table"
    check_choice("The result's attribute kind", kind, VIEWS)
    views = VIEWS[kind]
    view = next(iter(views)) if view is None else view
    check_choice("view", view, views)
    return views[view](result, **options)
