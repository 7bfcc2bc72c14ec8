"""Every kind of result, with what `to_frame`, `summary` and `plot` do with it.

A new kind is one entry of `KINDS`. Functions are named as "module.function" and imported when
they are used, since the plots load matplotlib.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import xarray as xr

from lexisgrid.errors import check_choice
from lexisgrid.models.results import checked_result


@dataclass(frozen=True)
class Kind:
    """How one kind of result is shown.

    Attributes
    ----------
    title : str
        The heading of its summary.
    main : str
        Its main variable, for each value of which `to_frame` gives a row.
    views : mapping
        The function in ``plots/`` that draws each view, the default first.
    description : str
        The function in ``descriptions/`` that fills its summary. The default lists `main`.
    """

    title: str
    main: str
    views: Mapping[str, str]
    description: str = "derived.estimates"


_CELLS = {
    "hazard": "surfaces.hazard",
    "rates": "rate_lines.rates",
    "perspective": "relief.perspective",
}
_PARTS = {"interaction": "surfaces.interaction", "effects": "effects.main_effects"}
_RATIOS = {"ratios": "forest.ratios"}
_FIT = _CELLS | _PARTS | {"terms": "terms.term_effects"} | _RATIOS
_CURVE = {"hazard": "curves.hazard", "path": "curves.path"}

KINDS = {
    "table": Kind("Table of events and exposure", "events", _CELLS, "surfaces.table"),
    "surface": Kind(
        "Poisson model of the hazard",
        "hazard",
        _FIT | {"path": "surfaces.path", "residuals": "surfaces.residuals", "jumps": "jumps.story"},
        "surfaces.fit",
    ),
    "ensemble": Kind(
        "Bootstrap ensemble",
        "hazard",
        _FIT | {"borders": "borders.frequencies"},
        "surfaces.ensemble",
    ),
    "reprojection": Kind("Hazard on other cells", "hazard", _CELLS, "surfaces.reprojection"),
    "decomposition": Kind(
        "Main effects and interaction of a surface", "interaction", _PARTS, "effects.decomposition"
    ),
    "apc": Kind(
        "Age-period-cohort models", "events", {"effects": "effects.apc_effects"}, "effects.apc"
    ),
    "cox": Kind(
        "Cox proportional hazards model",
        "coef",
        _RATIOS
        | {"cumulative": "cox.cumulative", "frailties": "cox.frailties", "path": "cox.path"},
        "regression.cox",
    ),
    "proportionality": Kind(
        "Test of proportional hazards",
        "chi2",
        {"coefficients": "cox_checks.coefficients"},
        "regression.proportionality",
    ),
    "residuals": Kind(
        "Residuals of a Cox model",
        "residual",
        {"residuals": "cox_checks.residuals"},
        "regression.residuals",
    ),
    "case_crossover": Kind("Case-crossover study", "coef", _RATIOS, "regression.case_crossover"),
    "survival": Kind(
        "Survival",
        "survival",
        {"survival": "summaries.survival", "risk": "summaries.risk"},
        "derived.survival",
    ),
    "life_table": Kind(
        "Life table",
        "life_expectancy",
        {"life_expectancy": "summaries.life_expectancy", "survivors": "summaries.survivors"},
        "derived.life_table",
    ),
    "cumulative_incidence": Kind(
        "Cumulative incidence of competing causes",
        "cumulative_incidence",
        {"incidence": "risks.incidence", "stacked": "risks.stacked"},
        "derived.incidence",
    ),
    "smr": Kind(
        "Standardised mortality or incidence ratio", "ratio", {"ratio": "risks.smr"}, "derived.smr"
    ),
    "standardized": Kind(
        "Directly age-standardised rate", "rate", {"rate": "summaries.rate"}, "derived.standardized"
    ),
    "projection": Kind(
        "Projection",
        "hazard",
        {"fan": "projection.fan", "surface": "projection.surface", "cases": "projection.cases"},
        "projection.projection",
    ),
    "backtest": Kind(
        "Backtest of projections",
        "deviance",
        {"deviance": "projection.deviances", "totals": "projection.past_totals"},
        "projection.backtest",
    ),
    "points": Kind("Hazard at points", "hazard", {"hazard": "summaries.points"}),
    "kernel_hazard": Kind(
        "Kernel estimate of the hazard",
        "hazard",
        _CURVE | {"cumulative": "curves.cumulative"},
        "curves.kernel",
    ),
    "spline_hazard": Kind(
        "Hazard curve",
        "hazard",
        _CURVE | _RATIOS | {"cumulative": "curves.cumulative", "survival": "curves.survival"},
        "curves.spline",
    ),
    "illness_death": Kind("Illness-death model", "hazard", _CURVE | _RATIOS, "curves.spline"),
    "state_probabilities": Kind(
        "State probabilities of an illness-death model",
        "healthy",
        {"states": "curves.states", "incidence": "curves.incidence"},
        "curves.states",
    ),
}


def kind_of(result: xr.Dataset, purpose: str) -> str:
    """The name of a result's kind. The counts alone of a fit are a table again."""
    checked_result(result, f"a table or a result to {purpose}")
    kind = result.attrs.get("kind", "table")
    check_choice("The result's attribute kind", kind, KINDS)
    bare = "events" in result and "exposure" in result and not {"observed", "hazard"} & {*result}
    return "table" if bare and kind in ("surface", "ensemble", "reprojection") else str(kind)
