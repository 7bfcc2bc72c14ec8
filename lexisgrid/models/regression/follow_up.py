"""The rows of a Cox model: their times, strata and weights, checked and sorted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lexisgrid.data.columns import column, numbers, refuse, years
from lexisgrid.data.outcomes import check_one_scale, outcome
from lexisgrid.engine.arrays import Floats, Ints, group_sum
from lexisgrid.engine.regression.risk_sets import RiskSets, has_length
from lexisgrid.errors import LexisGridError, warn
from lexisgrid.models.strata import strata_of


@dataclass(frozen=True)
class FollowUp:
    """The rows that count, in the order of their risk sets. `rows` has their old places."""

    rows: Ints
    sets: RiskSets
    weights: Floats
    stratum: Ints
    labels: NDArray[Any]
    first_entry: Floats  # of each stratum
    last_exit: Floats
    entry: Floats  # of each row
    exit: Floats

    def mean_at_risk(self, risk: Floats) -> Floats:
        """The sum of the weighted `risk` of those at risk, averaged over each stratum's time."""
        at_risk = self.weights * risk * (self.exit - self.entry)
        extent = self.last_exit - self.first_entry
        return group_sum(self.stratum, at_risk, extent.size) / np.where(extent > 0, extent, np.nan)


def follow_up(
    frame: pd.DataFrame,
    entry: str | None,
    exit: str,
    event: str,
    event_value: object,
    strata: Sequence[str],
    weights: str | None,
) -> FollowUp:
    """Read the columns, and leave out the rows without weight or without follow-up."""
    start, stop = _times(frame, entry, exit)
    stop, dead = outcome(column(frame, event), event_value, start, stop)
    weight = np.ones(len(frame))
    if weights is not None:
        weight = numbers(column(frame, weights), negative=False)
    kept = weight > 0
    if start is not None:
        refuse(frame[exit], has_length(stop, start) & (stop < start), f"a time from {entry!r} on")
        if (empty := kept & ~(has_length(start, stop) & (stop > start))).any():
            warn(
                f"{empty.sum():,} rows without follow-up, whose exit is their entry, are left "
                f"out, and with them {dead[empty].sum():,} events."
            )
            kept &= ~empty
    if not (dead & kept).any():
        raise LexisGridError(f"Column {event!r} has no events in the rows that can be used.")
    rows = slice(None) if kept.all() else np.flatnonzero(kept)
    stratum, labels = strata_of(frame.loc[:, frame.columns.isin(strata)].iloc[rows], strata)
    start, stop = None if start is None else start[rows], stop[rows]
    sets = RiskSets.of(start, stop, dead[rows], stratum)
    first, last = (
        np.full(labels.size, 0.0 if start is None else np.inf),
        np.full(labels.size, -np.inf),
    )
    np.maximum.at(last, stratum, stop)
    if start is not None:
        np.minimum.at(first, stratum, start)
    places = sets.order if isinstance(rows, slice) else rows[sets.order]
    return FollowUp(
        rows=places,
        sets=sets,
        weights=weight[places],
        stratum=np.sort(stratum),
        labels=labels,
        first_entry=first,
        last_exit=last,
        entry=np.zeros(stop.size) if start is None else start[sets.order],
        exit=stop[sets.order],
    )


def _times(frame: pd.DataFrame, entry: str | None, exit: str) -> tuple[Floats | None, Floats]:
    start, stop = None if entry is None else column(frame, entry), column(frame, exit)
    check_one_scale(start, [stop])
    return (None, numbers(stop, negative=False)) if start is None else (years(start), years(stop))
