"""`plot`, which finds the right picture for a result."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import xarray as xr

from lexisgrid.errors import LexisGridError, check_choice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Views = Mapping[str, Callable[..., "Figure"]]


def plot(result: xr.Dataset, view: str | None = None, **options: Any) -> "Figure":
    """Draw a fit, or the raw rates of a table, with a panel for each stratum.

    Parameters
    ----------
    result : xarray.Dataset
    view : str, optional
        "hazard" (the default), on a log scale with segments outlined and unobserved cells
        blank; "rates" against age, for each cohort or period; "path", the criterion along κ;
        "residuals"; and for an interaction model or a decomposition, "interaction" and
        "effects". A result of `apc` has "effects".
    **options
        ``ax``, the axes to draw in; ``cmap``; ``per`` for the hazard, such as 100_000; ``by``
        for rates, "cohort" or "period".

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> table = lg.from_counts(lg.datasets.bladder_it(), "D", "Y", age="age", period="period")
    >>> lg.plot(table, per=100_000).savefig("rates.png")
    """
    from lexisgrid.output import effects, forest, surfaces  # these import matplotlib

    table: Views = {"hazard": surfaces.hazard, "rates": effects.rates}
    parts: Views = {"interaction": surfaces.interaction, "effects": effects.main_effects}
    kinds: dict[str, Views] = {
        "table": table,
        "surface": {**table, **parts, "path": surfaces.path, "residuals": surfaces.residuals},
        "decomposition": parts,
        "apc": {"effects": effects.apc_effects},
    }
    if not isinstance(result, xr.Dataset):
        raise LexisGridError(f"Expected a table or a fit to plot; got {type(result).__name__}.")
    kind = result.attrs.get("kind", "table") if {"hazard", "interaction"} & set(result) else "table"
    check_choice("The result's attribute kind", kind, kinds)
    views = {**kinds[kind], **({"ratios": forest.ratios} if "coef" in result else {})}
    view = next(iter(views)) if view is None else view
    check_choice("view", view, views)
    return views[view](result, **options)
