"""Net survival of one group of patients, by the estimators of Pohar Perme and of Ederer II.

Patient i has the population's hazard λᵢ(u) at the time u since diagnosis, its integral Λᵢ(u) from
the diagnosis, and a weight wᵢ(u), which is exp(Λᵢ(u)) for Pohar Perme and 1 for Ederer II. With
W(u) the sum of the weights of those at risk and D(u) that of those who die at u,

    S(t) = ∏ (1 − D(u) / W(u)) · exp(E(t)),    E(t) = ∫ Σ wᵢ(u) λᵢ(u) / W(u) du,
    var log S(t) = Σ wᵢ(u)² / W(u)²  over the deaths.

E needs no quadrature. Let V(u) be the sum over those at risk of vᵢ = exp(Λᵢ) for Pohar Perme, and
of vᵢ = Λᵢ for Ederer II. While nobody enters or leaves, dV = Σ wᵢ λᵢ du, so E grows by the change
in log V, or by the change in V over the number at risk. The only approximation is that each vᵢ is
taken as linear within a month, between exact values. Time grows with the months of follow-up, and
not with the square of the number of patients.

References
----------
Pohar Perme M, Stare J, Estève J (2012). On estimation in relative survival. Biometrics 68, 113-120.
"""

from typing import NamedTuple

import numpy as np

from lexisgrid.engine.arrays import Bools, Floats, Ints, group_sum
from lexisgrid.engine.compiled import compiled
from lexisgrid.engine.ties import distinct_times

STEPS_A_YEAR = 12
# Weights stop growing at exp of this, at which they have long been reported as too heavy.
LARGEST_LOG_WEIGHT = 25.0


class PopulationRates(NamedTuple):
    """Hazards by table, age and period. The breaks run from −∞ to ∞."""

    hazard: Floats
    borrowed: Bools  # whether a cell has the rate of a neighbour, for want of its own
    ages: Floats
    periods: Floats


class _LifeLines(NamedTuple):
    """The age and date at which each starts, and the cell of the population's rates there."""

    age: Floats
    period: Floats
    table: Ints
    row: Ints
    col: Ints

    @classmethod
    def on(cls, rates: PopulationRates, age: Floats, period: Floats, table: Ints) -> "_LifeLines":
        row = np.searchsorted(rates.ages, age, side="right") - 1
        return cls(age, period, table, row, np.searchsorted(rates.periods, period, "right") - 1)


class Patients(NamedTuple):
    """Spells (start, stop] since diagnosis, with the age and date of that and a table of rates."""

    start: Floats
    stop: Floats
    died: Bools
    age: Floats
    period: Floats
    table: Ints

    def take(self, rows: Ints | Bools) -> "Patients":
        """Some of the spells."""
        return Patients._make(values[rows] for values in self)


class NetCurve(NamedTuple):
    """The estimate at each time asked for. Net survival is `weighted` times exp(`expected`)."""

    weighted: Floats  # the product over the deaths; NaN outside follow-up, unless it has reached 0
    expected: Floats  # E
    variance: Floats  # of log S
    one_death: Floats  # what a death of mean weight would add to −log S, at the smallest risk set
    all_causes: Floats  # Kaplan and Meier's estimate
    at_risk: Floats
    deaths: Floats
    unwatched: Floats  # the time before the end of follow-up at which nobody was at risk
    cut_short: Floats  # the time at which some were at risk after the estimate had reached 0


class Strain(NamedTuple):
    """What may make an estimate doubtful."""

    years: float  # for which the population's rates were needed
    borrowed_years: float
    weight: Floats  # of each spell at its end, as a multiple of the mean of the others at risk
    share: Floats  # and as a share of the whole


def net_curve(
    patients: Patients, rates: PopulationRates, times: Floats, weighted: bool
) -> tuple[NetCurve, Strain]:
    """The estimate at these times: that of Pohar Perme if `weighted`, and else Ederer II."""
    last_exit = patients.stop.max()
    end = min(times.max(), last_exit)
    months = np.arange(max(np.ceil(end * STEPS_A_YEAR - 1e-9), 1) + 1) / STEPS_A_YEAR
    # The knots are all times at which the risk set or the slope of V changes.
    parts = [np.minimum(patients.start, months[-1]), np.minimum(patients.stop, months[-1])]
    knots, places = distinct_times(np.concatenate([*parts, months, times]))
    first, last, month, asked = np.split(places, np.cumsum([*map(len, parts), months.size]))
    # Entry k of each array below belongs to the interval that ends at knot k.
    level, slope, own, years, borrowed = _risk_set_sums(
        knots, month, first, last, patients, rates, weighted
    )
    size, died = knots.size, patients.died & (patients.stop <= months[-1] + 1e-9) & (last > first)
    changes = np.bincount(first + 1, minlength=size + 1) - np.bincount(last + 1, minlength=size + 1)
    at_risk = changes.cumsum()[:size].astype(np.float64)
    watched, count, widths = at_risk > 0, np.maximum(at_risk, 1), np.diff(knots, prepend=0)
    rise = np.where(watched, slope * widths, 0)
    if weighted:
        total, weight = np.maximum(level, count), own
        growth = -np.log1p(-rise / total)
    else:
        total, weight, growth = count, np.ones(own.size), rise / count
    share = weight / total[last]
    deaths = np.bincount(last[died], minlength=size)
    dying = np.where(deaths == count, 1, np.minimum(group_sum(last[died], share[died], size), 1))
    product, all_causes = np.cumprod(1 - dying), np.cumprod(1 - deaths / count)
    unknown = (knots > last_exit * (1 + 1e-9)) & (all_causes > 0)
    unknown |= (knots > 0) & (watched.cumsum() == 0)
    curve = NetCurve(
        weighted=np.where(unknown, np.nan, product),
        expected=growth.cumsum(),
        variance=group_sum(last[died], share[died] ** 2, size).cumsum(),
        one_death=np.maximum.accumulate(watched / count),
        all_causes=np.where(unknown, np.nan, all_causes),
        at_risk=np.append(at_risk[1], at_risk[1:]),  # at the time 0, those who enter then
        deaths=deaths.cumsum().astype(np.float64),
        unwatched=np.cumsum(widths * (~watched & (knots < last_exit))),
        cut_short=np.cumsum(widths * (watched & (np.append(1, all_causes[:-1]) == 0))),
    )
    others = (total[last] - weight) / np.maximum(count[last] - 1, 1)
    relative = np.where(count[last] > 1, weight / np.maximum(others, 1), 1)
    return NetCurve._make(x[asked] for x in curve), Strain(years, borrowed, relative, share)


def cumulative_hazards(
    age: Floats, period: Floats, length: Floats, table: Ints, rates: PopulationRates
) -> tuple[Floats, float]:
    """Λ over life lines that start at these ages and dates, and their years at borrowed rates."""
    total = np.zeros(age.size)
    return total, _add_hazards(_LifeLines.on(rates, age, period, table), length, rates, total)


@compiled
def _add_hazards(lines: _LifeLines, length: Floats, rates: PopulationRates, total: Floats) -> float:
    age, period, table, first_row, first_col = lines
    hazard, borrowed, ages, periods = rates
    borrowed_years = 0.0
    for i in range(age.size):
        u, row, col = 0.0, first_row[i], first_col[i]
        while u < length[i]:
            older, later = ages[row + 1] - age[i], periods[col + 1] - period[i]
            reach = min(older, later, length[i])
            total[i] += hazard[table[i], row, col] * (reach - u)
            borrowed_years += borrowed[table[i], row, col] * (reach - u)
            u, row, col = reach, row + (older <= reach), col + (later <= reach)
    return borrowed_years


def _risk_set_sums(
    knots: Floats,
    month: Ints,
    first: Ints,
    last: Ints,
    patients: Patients,
    rates: PopulationRates,
    weighted: bool,
) -> tuple[Floats, Floats, Floats, float, float]:
    """V and its slope just before each knot, each spell's last vᵢ, and the years that were walked.

    A spell runs from the knot `first` to the knot `last`, and `month` has the knots of the months.
    Each piece of it within a month adds a line a + b·u to V, and takes that away where it ends.
    """
    a, b, own = np.zeros(knots.size), np.zeros(knots.size), np.ones(first.size)
    spells = first, last, np.searchsorted(month, first, side="right")
    lines = _LifeLines.on(rates, patients.age, patients.period, patients.table)
    years, borrowed_years = _add_pieces(knots, month, *spells, lines, rates, weighted, a, b, own)
    for step in range(1, month.size):  # the sums start anew each month, and so does their rounding
        within = slice(month[step - 1] + 1, month[step] + 1)
        b[within] = np.cumsum(b[within])
        a[within] = np.cumsum(a[within]) + b[within] * (knots[within] - knots[month[step - 1]])
    return a, b, own, years, borrowed_years


@compiled
def _add_pieces(
    knots: Floats,
    month: Ints,
    first: Ints,
    last: Ints,
    next_month: Ints,
    lines: _LifeLines,
    rates: PopulationRates,
    weighted: bool,
    a: Floats,
    b: Floats,
    own: Floats,
) -> tuple[float, float]:
    age, period, table, first_row, first_col = lines
    hazard, borrowed, ages, periods = rates
    years = borrowed_years = 0.0
    for i in range(first.size):
        if last[i] == first[i]:
            continue
        row, col = first_row[i], first_col[i]
        u = total = value = 0.0
        before, knot, step = -1, first[i], next_month[i]
        while True:
            while u < knots[knot]:  # along the life line, from one cell of rates to the next
                older, later = ages[row + 1] - age[i], periods[col + 1] - period[i]
                reach = min(older, later, knots[knot])
                total += hazard[table[i], row, col] * (reach - u)
                borrowed_years += borrowed[table[i], row, col] * (reach - u)
                u, row, col = reach, row + (older <= reach), col + (later <= reach)
            previous, value = value, np.exp(min(total, LARGEST_LOG_WEIGHT)) if weighted else total
            if before >= 0:
                slope = (value - previous) / (u - knots[before])
                level = value - slope * (u - knots[month[step - 1]])  # at the start of the month
                a[before + 1] += level
                b[before + 1] += slope
                if knot < month[step]:
                    a[knot + 1] -= level
                    b[knot + 1] -= slope
                step += 1
            if knot == last[i]:
                break
            before, knot = knot, min(month[step], last[i])
        own[i] = value
        years += u
    return years, borrowed_years
