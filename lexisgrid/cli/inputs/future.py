"""The future populations of the command project."""

from collections.abc import Hashable, Iterable
from pathlib import Path

import pandas as pd
import xarray as xr

from lexisgrid.cli.inputs.cells import Kept, kept_cells, parsed_keep
from lexisgrid.cli.inputs.columns import say_taken, usual_column
from lexisgrid.cli.inputs.data import further_file, rates_of, table_of
from lexisgrid.cli.options import AXES, RECORD_COLUMNS
from lexisgrid.cli.sections import Options
from lexisgrid.data.files.table import read_table
from lexisgrid.data.spellings.words import folded, name_key
from lexisgrid.data.tables.causes import cause_dims
from lexisgrid.data.tables.subsets import kept_rows
from lexisgrid.data.tables.tables import grid_of
from lexisgrid.errors import LexisGridError, UnknownNameError
from lexisgrid.labels import name_among
from lexisgrid.models.projection.future_exposure import exposure_table, populations_of
from lexisgrid.output.files import load

HORIZON = 10.0
# A year of two digits in the future file lies at most so many years after the table's end.
FURTHEST = 90
# Any century serves to read the names of a file's columns.
LATEST_YEAR = 2100
# What describes the file of events alone, and not that of the future populations.
OF_THE_PAST = (
    *RECORD_COLUMNS,
    *(
        "event_value",
        "cause",
        "causes",
        "total",
        "censored",
        "origin",
        "dayfirst",
        "cohort",
        "triangles",
    ),
    *("sheet", "exposure_sheet", "names", "header"),
    *(f"{axis}_breaks" for axis in AXES),
)


def past_of(options: Options) -> xr.Dataset:
    """The saved fit or the table that is to be projected."""
    try:
        return rates_of(options)
    except UnknownNameError as error:
        return past_of(_without_keep(options, error))


def _without_keep(options: Options, error: UnknownNameError) -> Options:
    """The options of the past, without a --keep on a column that only the future file has."""
    keep = options["keep"]
    others = tuple(x for x in keep if name_key(x.partition("=")[0]) != name_key(error.name))
    if others == keep or not options.get("future") or folded(error.name) in AXES:
        raise error
    if options["future"].suffix.lower() == ".nc":
        names = list(load(options["future"]).dims)
    else:
        names = list(_future_frame(options, LATEST_YEAR).columns)
    if not name_among(error.name, names):
        raise error
    return options | {"keep": others}


def future_of(options: Options, data: xr.Dataset) -> tuple[float, xr.Dataset | None]:
    """The horizon, and the exposure in the file of future populations if there is one."""
    horizon, past = options["horizon"], grid_of(data)
    if options["future"] is None or past is None or "period" not in past.breaks:
        return HORIZON if horizon is None else horizon, None
    breaks = past.breaks["period"]
    try:
        table = populations_in(options, data, latest_year=int(breaks[-2]) + FURTHEST)
    except LexisGridError as error:
        raise LexisGridError(f"In the future populations, {options['future']}: {error}") from error
    future = grid_of(table)
    if horizon is None and future is not None and "period" in future.breaks:
        width = breaks[-1] - breaks[-2]
        horizon = max((future.breaks["period"][-1] - breaks[-1] + 1e-6) // width, 1) * width
    return HORIZON if horizon is None else float(horizon), table


def _future_frame(options: Options, latest_year: int) -> pd.DataFrame:
    settings = {
        name: options[name] for name in ("encoding", "delimiter", "decimal", "missing", "zero")
    }
    with further_file(options["future"]):
        return read_table(options["future"], latest_year=latest_year, **settings)


def populations_in(options: Options, data: xr.Dataset, latest_year: int) -> xr.Dataset:
    """The populations: a saved table, a row for each cell, or a wide table of ages by years."""
    path: Path = options["future"]
    if path.suffix.lower() == ".nc":
        table = exposure_table(load(path), [])
        kept = _kept_in_future(options, table.events.dims)
        single = [name for name, values in kept.items() if len(values) == 1 and name not in AXES]
        return kept_cells(table, kept).squeeze([name for name in single if name in table.dims])
    frame = _future_frame(options, latest_year)
    found = {name_key(name): str(name) for name in frame.columns}

    def column(option: str, *others: str) -> str | None:
        """That which is named as in the past file, or else has a usual name."""
        names = (name_key(name) for name in (options[option], option, *others) if name)
        return next((found[x] for x in names if x in found), None) or usual_column(frame, option)

    def unset(value: object) -> object:
        """What an option of this type holds when it is not given."""
        if isinstance(value, tuple):
            return ()
        return False if isinstance(value, bool) else None

    strata = [str(dim) for dim in data.events.dims if dim not in AXES]
    by = [same for name in strata if (same := name_among(name, frame.columns))]
    kept = _kept_in_future(options, frame.columns)
    if people := column("exposure", "population"):
        age, period = column("age") or "age", column("period", "year") or "period"
        taken = {"age": age, "period": period, "exposure": people}
        say_taken(path, {option: name for option, name in taken.items() if name in frame})
        ages = {name: kept.pop(name) for name in list(kept) if folded(name) == "age"}
        table = populations_of(
            kept_rows(frame, kept),
            people,
            age,
            period,
            by,
            causes=[same for name in cause_dims(data) if (same := name_among(name, by))],
            latest_year=latest_year,
            **{name: options[name] for name in ("open_age", "stocks", "period_width")},
        )
        return kept_cells(table, ages)
    # A wide table is read as the events too, since a table needs both.
    own: Options = {name: unset(value) for name, value in options.items() if name in OF_THE_PAST}
    own |= {"file": path, "format": "wide", "exposure_file": path, "latest_year": latest_year}
    own |= dict.fromkeys(("events", "exposure", "age", "period"))
    keep = tuple(f"{name}={value}" for name, values in kept.items() for value in values)
    return table_of(options | own | {"by": tuple(by), "keep": keep})


def _kept_in_future(options: Options, names: Iterable[Hashable]) -> Kept:
    """What --keep chooses among the future populations: their ages, and their own columns."""
    kept = {}
    for name, values in parsed_keep(options["keep"]).items():
        if folded(name) == "age":
            kept[name] = values
        elif folded(name) not in AXES and (found := name_among(name, names)):
            kept[found] = values
    return kept
