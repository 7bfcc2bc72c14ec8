"""`plot`, which finds the right picture for a result."""

from importlib import import_module
from inspect import signature
from typing import TYPE_CHECKING, Any

import xarray as xr

from lexisgrid.errors import LexisGridError, check_choice, listing
from lexisgrid.output.kinds import KINDS, kind_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(result: xr.Dataset, view: str | None = None, **options: Any) -> "Figure":
    """Draw any result, or the raw rates of a table.

    Parameters
    ----------
    result : xarray.Dataset
    view : str, optional
        A table or a fit has "hazard" (the default), on a log scale with segments outlined and
        unobserved cells blank; "rates" against age; and "perspective". A fit also has "path",
        the criterion along κ, and "residuals"; an ensemble "borders"; an interaction model
        "interaction" and "effects"; a sum "terms"; and any regression "ratios". An unknown name
        lists the views of any result.
    **options
        ``ax``, the axes to draw in; ``cmap``; ``per`` for the hazard, such as 100_000; ``plane``,
        the horizontal and the vertical time scale; ``by`` for rates, "cohort" or "period".

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> table = lg.from_counts(lg.datasets.bladder_it(), "D", "Y", age="age", period="period")
    >>> lg.plot(table, per=100_000, plane=("cohort", "age")).savefig("rates.png")
    """
    kind = kind_of(result, "plot")
    views = KINDS[kind].views
    if view is None:
        view = (
            "cumulative" if kind == "cox" and not result.sizes.get("term", 1) else next(iter(views))
        )
    check_choice("view", view, views)
    module, name = views[view].split(".")
    draw = getattr(import_module(f"lexisgrid.output.plots.{module}"), name)
    known = list(signature(draw).parameters)[1:]
    if unknown := [option for option in options if option not in known]:
        raise LexisGridError(f"The view {view!r} takes {listing(known)}; got {listing(unknown)}.")
    figure: Figure = draw(result, **options)
    return figure
