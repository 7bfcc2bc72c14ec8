"""The rules by which a table is projected.

A rule is a list of terms, each with its course into the future, and a damping of their slopes.
"""

from dataclasses import dataclass

import numpy as np

from lexisgrid.engine.terms.penalties import Ridge
from lexisgrid.graphs.grids import closed
from lexisgrid.models.projection.continuation import Course
from lexisgrid.models.projection.history import PLANE, History
from lexisgrid.models.rates.terms.term import Term

# The years between the knots of a smooth term, unless the cells are wider.
KNOT_SPACING = 4.0
# The variance of independent effects cannot be estimated from fewer levels than this.
FEWEST_LEVELS = 5
# What sets a period of more years than this apart from the trend is no passing shock, and stays.
LONGEST_PASSING = 2.5

# A slope keeps this share of itself from one year to the next, and so halves in 23 years.
DAMPING = 0.97
# A rate can fall by a steady percentage for decades, but seldom rises so. This damps such a rise.
RISE_DAMPING = 0.92

Terms = list[tuple[Term, Course]]


@dataclass(frozen=True)
class Rule:
    """The `terms` of that name in `TERMS`, whose slopes keep the share `damping` each year.

    If they `settle`, all ages come to share one slope, which is damped if it is a rise. Before its
    record is seen, the rule has the weight `odds` times the table's size to this `power`.

    A rule for `mortality` damps the slopes towards its usual decline, and not towards zero. It has
    weight only in such a table, and its odds are against all other rules together.
    """

    name: str
    terms: str
    damping: float
    settle: bool = False
    odds: float = 1.0
    power: float = 0.0
    mortality: bool = False


# The slopes of large tables are sure and tend to go on, and those of small ones do not.
RULES = [
    Rule("level", "surface", damping=0.0),
    Rule("trend", "surface", damping=1.0, settle=True, odds=2.5, power=1.25),
    Rule("cohorts", "curves", damping=DAMPING, odds=3.2),
    Rule("usual_decline", "surface", damping=0.8, odds=3.0, mortality=True),
]


def surface_terms(history: History) -> Terms:
    """A smooth surface, and effects of single ages, periods and cohorts if there are enough."""
    ages = closed(history.grid.breaks["age"])
    widths = {"age": float(np.median(np.diff(ages))), "period": history.width}
    scales = PLANE if ages.size > 2 else ("period",)
    surface = Term(
        scales,
        Ridge(order=2),
        spacing={scale: max(KNOT_SPACING, widths[scale]) for scale in scales},
        # Rates change fastest just after birth.
        transform={"age": np.sqrt} if "age" in scales and ages[0] == 0 else None,
        name="surface",
    )
    terms = [(surface, Course.TREND)]
    if history.used >= FEWEST_LEVELS and history.width > LONGEST_PASSING:
        terms.append((Term("period", Ridge(order=1), name="period_walk"), Course.LEVEL))
    elif history.used >= FEWEST_LEVELS:
        terms.append((Term("period", Ridge(order=0), heavy_tails=True), Course.PASSING))
    if history.used >= FEWEST_LEVELS and "age" in scales:
        # The surface's penalty counts a bend once for each age. Without this term, a turn that all
        # ages share would go to the periods' own effects, and would not be continued.
        spacing = max(KNOT_SPACING, history.width)
        shared = Term("period", Ridge(order=2), spacing=spacing, name="period_trend")
        terms.append((shared, Course.TREND))
    if ages.size - 1 >= FEWEST_LEVELS:
        terms.append((Term("age", Ridge(order=0)), Course.LEVEL))
        terms.append((Term("cohort", Ridge(order=0)), Course.COHORT))
        terms.append((Term("cohort", Ridge(order=1), name="cohort_walk"), Course.COHORT_WALK))
    return terms


def curve_terms(history: History) -> Terms:
    """Smooth curves in age, period and cohort; none if the table has too few ages or periods."""
    ages = closed(history.grid.breaks["age"])
    if min(ages.size - 1, history.used) < FEWEST_LEVELS:
        return []
    spacing = max(KNOT_SPACING, history.width)
    return [
        (Term("age", Ridge(order=2)), Course.LEVEL),
        (Term("period", Ridge(order=2), spacing=spacing, name="period_trend"), Course.TREND),
        (Term("cohort", Ridge(order=2), spacing=max(spacing, 5)), Course.COHORT_TREND),
        (Term("period", Ridge(order=1), name="period_walk"), Course.LEVEL),
    ]


TERMS = {"surface": surface_terms, "curves": curve_terms}
