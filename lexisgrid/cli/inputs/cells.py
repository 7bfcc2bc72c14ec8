"""The options that choose cells: breaks, and the part of the data to keep."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lexisgrid.cli.sections import Options
from lexisgrid.data.columns import years
from lexisgrid.data.records.records import Records
from lexisgrid.data.tables.subsets import is_chosen
from lexisgrid.engine.arrays import Floats
from lexisgrid.errors import LexisGridError, UnknownNameError, nearest
from lexisgrid.graphs.grids import SCALES, Grid, Rectangles, Triangles
from lexisgrid.graphs.grids.scales import is_time_scale
from lexisgrid.labels import name_among
from lexisgrid.limits import MAX_BREAKS

# A human life spans fewer years than this; wider records are in days, or hold a wrong date.
WIDEST_SPAN = 2000

Kept = dict[str, list[str]]


def grid_from(breaks: dict[str, Any], triangles: bool) -> Grid:
    """The grid of these breaks."""
    if triangles and set(breaks) != {"age", "period"}:
        raise LexisGridError("--triangles needs breaks of age and period.")
    return Triangles(**breaks) if triangles else Rectangles(**breaks)


def given_breaks(options: Options) -> dict[str, Any]:
    """The breaks of each time scale that was given some."""
    return {scale: parsed_breaks(text) for scale in SCALES if (text := options[f"{scale}_breaks"])}


def parsed_breaks(text: str) -> list[float]:
    """The numbers that text such as 0,1,5:85:5,inf stands for."""
    breaks: list[float] = []
    try:
        for part in text.split(","):
            if ":" not in part:
                breaks.append(float(part))
                continue
            start, stop, step = map(float, part.split(":"))
            steps = round((stop - start) / step)
            if steps < 1 or not np.isclose(start + steps * step, stop):
                raise ValueError(part)
            if len(breaks) + steps >= MAX_BREAKS:
                break
            breaks += np.linspace(start, stop, steps + 1).tolist()
        else:
            return breaks
    except (ValueError, ArithmeticError) as error:
        raise LexisGridError(
            f"Cannot read the breaks {text!r}; expected FIRST:LAST:STEP with whole steps, numbers, "
            "or both, such as 0,1,5:85:5,inf."
        ) from error
    raise LexisGridError(f"{text!r} makes more breaks than the limit of {MAX_BREAKS:,}.")


def parsed_window(text: str) -> tuple[float, float]:
    """The two years or dates of START:END."""
    parts = [part.strip() for part in text.split(":")]
    with suppress(ValueError):
        start, end = (years(pd.Series([part], name="--window"))[0] for part in parts)
        if start < end:
            return start, end
    raise LexisGridError(
        f"--window takes START:END, such as 2005:2010 or 2005-07-01:2010-07-01; got {text!r}."
    )


def covering(records: Records, width: float) -> dict[str, Floats]:
    """Breaks at multiples of the width that hold all follow-up."""
    breaks = {}
    for axis, origin in (("age", records.birth), ("period", 0.0)):
        if axis in records.scales:
            low, high = float((records.entry - origin).min()), float((records.exit - origin).max())
            if high - low > WIDEST_SPAN:
                raise LexisGridError(
                    f"The records' {axis} runs from {low:g} to {high:g}; expected years. For dates "
                    f"that are numbers of days give --origin; if it is right, --{axis}-breaks."
                )
            if not high - low < width * MAX_BREAKS:
                raise LexisGridError(
                    f"--width {width:g} makes more breaks than the limit of {MAX_BREAKS:,}."
                )
            first = np.floor(low / width)
            breaks[axis] = width * np.arange(first, max(np.ceil(high / width), first + 1) + 1)
    return breaks


def parsed_keep(given: Sequence[str], flag: str = "--keep") -> Kept:
    """The values to keep for each name."""
    kept: Kept = {}
    for text in given:
        name, equals, value = text.partition("=")
        if not equals:
            raise LexisGridError(f"{flag} takes NAME=VALUE, as in {flag} sex=female; got {text!r}.")
        kept.setdefault(name.strip(), []).append(value)
    return kept


def kept_cells(table: xr.Dataset, kept: Kept) -> xr.Dataset:
    """The cells that have one of the labels along each named dimension."""
    for name, values in kept.items():
        dim = dimension(table, name)
        chosen = np.flatnonzero(is_chosen(table[dim].to_series(), values))
        if is_time_scale(table, dim) and np.ptp(chosen) >= chosen.size:
            raise LexisGridError(f"--keep {dim} leaves gaps; expected one range, FIRST:LAST.")
        table = table.isel({dim: chosen})
    return table


def dimension(table: xr.Dataset, name: str) -> str:
    """The table's dimension of this name, in any case."""
    dims = table.events.dims
    if (found := name_among(name, dims)) is None:
        raise UnknownNameError(f"The table has no dimension {name!r}. {nearest(name, dims)}", name)
    return found
