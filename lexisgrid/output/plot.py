"""`plot`, which finds the right picture for a result."""

from importlib import import_module
from inspect import signature
from typing import TYPE_CHECKING, Any

import xarray as xr

from lexisgrid.errors import LexisGridError, check_choice, listing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CELLS = {
    "hazard": "surfaces.hazard",
    "rates": "effects.rates",
    "perspective": "relief.perspective",
}
_PARTS = {"interaction": "surfaces.interaction", "effects": "effects.main_effects"}
_TERMS = {"terms": "terms.term_effects"}
_RATIOS = {"ratios": "forest.ratios"}
_CURVE = {"hazard": "curves.hazard", "path": "curves.path"}
# Each kind's views, the default first. They are named, as their modules import matplotlib.
VIEWS = {
    "table": _CELLS,
    "surface": _CELLS
    | _PARTS
    | _TERMS
    | _RATIOS
    | {"path": "surfaces.path", "residuals": "surfaces.residuals"},
    "ensemble": _CELLS | _PARTS | _TERMS | _RATIOS | {"borders": "borders.frequencies"},
    "reprojection": _CELLS,
    "decomposition": _PARTS,
    "apc": {"effects": "effects.apc_effects"},
    "cox": _RATIOS
    | {"cumulative": "cox.cumulative", "frailties": "cox.frailties", "path": "cox.path"},
    "proportionality": {"coefficients": "cox_checks.coefficients"},
    "residuals": {"residuals": "cox_checks.residuals"},
    "case_crossover": _RATIOS,
    "survival": {"survival": "summaries.survival", "risk": "summaries.risk"},
    "life_table": {
        "life_expectancy": "summaries.life_expectancy",
        "survivors": "summaries.survivors",
    },
    "cumulative_incidence": {"incidence": "risks.incidence", "stacked": "risks.stacked"},
    "smr": {"ratio": "risks.smr"},
    "standardized": {"rate": "summaries.rate"},
    "points": {"hazard": "summaries.points"},
    "kernel_hazard": _CURVE | {"cumulative": "curves.cumulative"},
    "spline_hazard": _CURVE
    | _RATIOS
    | {"cumulative": "curves.cumulative", "survival": "curves.survival"},
    "illness_death": _CURVE | _RATIOS,
    "state_probabilities": {"states": "curves.states", "incidence": "curves.incidence"},
}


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
    if not isinstance(result, xr.Dataset):
        raise LexisGridError(f"Expected a table or a result to plot; got {type(result).__name__}.")
    bare = "events" in result and "exposure" in result and "observed" not in result
    kind = result.attrs.get("kind", "table")
    kind = "table" if bare and kind in ("surface", "ensemble", "reprojection") else kind
    check_choice("The result's attribute kind", kind, VIEWS)
    views = VIEWS[kind]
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
