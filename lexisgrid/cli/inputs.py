"""The options that describe a file of counts or of records, and the data that they give."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np
import xarray as xr

from lexisgrid.data.aggregation import aggregate
from lexisgrid.data.counts import from_counts
from lexisgrid.data.files import read_csv
from lexisgrid.data.records import Records
from lexisgrid.data.tables import grid_of
from lexisgrid.engine.arrays import Floats
from lexisgrid.errors import LexisGridError, listing
from lexisgrid.graphs.grids import AXES, Grid, Rectangles, Triangles

COUNT_COLUMNS = {
    "events": "numbers of events",
    "exposure": "person-years",
    "age": "lower limits of age",
    "period": "lower limits of calendar time",
    "cohort": "lower limits of birth (with --age and --period: triangles)",
}
RECORD_COLUMNS = {
    "birth": "dates of birth",
    "entry": "dates of entry (default: birth)",
    "exit": "dates of exit",
    "entry_age": "ages at entry, in place of --entry",
    "exit_age": "ages at exit, in place of --exit",
    "event": "1 or 0 for the event, or its date",
    "id": "people, if some have several rows",
}
# A human life spans fewer years than this; wider records are in days, or hold a wrong date.
WIDEST_SPAN = 2000


def input_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the file and the options that say how to read it."""
    option = click.option
    options = [click.argument("file", type=click.Path(path_type=Path))]
    for kind, columns in (("Counts", COUNT_COLUMNS), ("Records", RECORD_COLUMNS)):
        options += [
            option(_flag(name), metavar="COLUMN", help=f"{kind}: the column of {what}.")
            for name, what in columns.items()
        ]
    options += [
        option(f"--{axis}-breaks", metavar="BREAKS", help=f"The cells' limits by {axis}.")
        for axis in AXES
    ]
    options += [
        option("--width", type=click.FloatRange(0, min_open=True), default=5.0, show_default=True,
               help="Records without breaks get cells of this many years of age and period."),
        option("--triangles", is_flag=True, help="Split age × period into Lexis triangles."),
        option("--open-age", is_flag=True, help="Counts: the last age group has no upper limit."),
        option("--by", metavar="COLUMN", multiple=True, help="A column of strata; repeatable."),
    ]  # fmt: skip
    for add in reversed(options):
        command = add(command)
    return command


def read_data(options: dict[str, Any]) -> tuple[xr.Dataset | Records, Grid | None]:
    """A table, or records with their grid."""
    counts = {name: options[name] for name in COUNT_COLUMNS if options[name]}
    records = {name: options[name] for name in RECORD_COLUMNS if options[name]}
    breaks = {a: _breaks(options[f"{a}_breaks"]) for a in AXES if options[f"{a}_breaks"]}
    if counts and records:
        raise LexisGridError(
            f"Options for counts ({listing(map(_flag, counts))}) and for records "
            f"({listing(map(_flag, records))}) do not go together. The cells for records are "
            "given by --age-breaks, --period-breaks and --cohort-breaks."
        )
    if not ({"events", "exposure"} <= set(counts) or "event" in records):
        raise LexisGridError(
            "Name the columns: --events and --exposure with --age, --period or --cohort for "
            "counts, or --birth, --entry, --exit and --event for records."
        )
    frame = read_csv(options["file"])
    if records:
        data = Records(frame, **{"birth": None, **records})
        return data, _grid(breaks or _covering(data, options["width"]), options["triangles"])
    table = from_counts(frame, **counts, by=options["by"], open_age=options["open_age"])
    own = grid_of(table)
    if own and (breaks or options["triangles"]):
        table = aggregate(table, _grid(breaks or own.breaks, options["triangles"]))
    return table, None


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _grid(breaks: dict[str, Any], triangles: bool) -> Grid:
    if triangles and set(breaks) != {"age", "period"}:
        raise LexisGridError("--triangles needs breaks of age and period.")
    return Triangles(**breaks) if triangles else Rectangles(**breaks)


def _breaks(text: str) -> list[float]:
    breaks: list[float] = []
    try:
        for part in text.split(","):
            if ":" not in part:
                breaks.append(float(part))
                continue
            start, stop, step = map(float, part.split(":"))
            steps = round((stop - start) / step)
            if not 0 < steps < 10**6 or not np.isclose(start + steps * step, stop):
                raise ValueError(part)
            breaks += np.linspace(start, stop, steps + 1).tolist()
    except (ValueError, ArithmeticError) as error:
        raise LexisGridError(
            f"Cannot read the breaks {text!r}; expected FIRST:LAST:STEP with whole steps, numbers, "
            "or both, such as 0,1,5:85:5,inf."
        ) from error
    return breaks


def _covering(records: Records, width: float) -> dict[str, Floats]:
    """Breaks at multiples of the width that hold all follow-up."""
    breaks = {}
    for axis, origin in (("age", records.birth), ("period", 0.0)):
        if axis in records.scales:
            low, high = (records.entry - origin).min(), (records.exit - origin).max()
            if high - low > WIDEST_SPAN:
                raise LexisGridError(
                    f"The records' {axis} runs from {low:g} to {high:g}; expected years. "
                    f"If that is right, give --{axis}-breaks."
                )
            first = np.floor(low / width)
            breaks[axis] = width * np.arange(first, max(np.ceil(high / width), first + 1) + 1)
    return breaks
