"""The data that the files and their options give."""

from pathlib import Path
from typing import Any

import click
import pandas as pd
import xarray as xr

from lexisgrid.cli import cells
from lexisgrid.cli.options import COUNT_COLUMNS, RECORD_COLUMNS, flag
from lexisgrid.data.aggregation import aggregate
from lexisgrid.data.columns import column, numbers
from lexisgrid.data.counts import from_counts
from lexisgrid.data.readers import hmd, nci, wonder
from lexisgrid.data.readers.sources import opening
from lexisgrid.data.readers.table import read_table
from lexisgrid.data.records import Records
from lexisgrid.data.spellings.events import code_of
from lexisgrid.data.spellings.words import folded, name_key
from lexisgrid.data.tables import LEXIS_DIMS, checked_table, grid_of
from lexisgrid.data.totals import drop_total_levels, with_one_population
from lexisgrid.data.wide import from_wide
from lexisgrid.errors import LexisGridError, listing, warn
from lexisgrid.graphs.graph import Graph
from lexisgrid.graphs.grids import AXES, SCALES, Grid
from lexisgrid.output.files import load

Options = dict[str, Any]

# The digits of a code that may end a range; those of ICD-9 have up to five.
LONGEST_CODE = 5
_FRAME = (
    *("sheet", "header", "encoding", "delimiter", "decimal", "dayfirst", "latest_year"),
    *("missing", "zero", "names"),
)
_APART = ("exposure_file", "exposure_sheet", "stocks", "open_age", "period_width")
# For each kind of input: how messages call it, and the options that mean something for it.
_KINDS = {
    "counts": ("counts", (*COUNT_COLUMNS, *_APART, *_FRAME)),
    "records": (
        "records",
        (*RECORD_COLUMNS, "event_value", "cause", "censored", "origin", *_FRAME),
    ),
    "wide": ("a wide table", ("rows", "columns", *_APART, *_FRAME)),
    "hmd": ("a file of the Human Mortality Database", ("exposure_file", "stocks", "encoding")),
    "wonder": ("an export of CDC WONDER", ("encoding",)),
    "nci": ("a file of the NCI age-period-cohort tool", ("encoding", "decimal")),
    "netcdf": ("a saved table", ()),
}


def read_data(options: Options) -> tuple[xr.Dataset | Records, Grid | None]:
    """A table, or records with their grid."""
    kind, kept = _kind(options), cells.parsed_keep(options["keep"])
    breaks = {a: cells.parsed_breaks(text) for a in SCALES if (text := options[f"{a}_breaks"])}
    if kind == "records":
        names = {name: options[name] for name in RECORD_COLUMNS}
        records = Records(
            cells.kept_rows(_frame(options), kept),
            **names,
            event_value=options["event_value"] or None,
            causes=_causes(options["cause"]),
            censored=options["censored"] or None,
            dayfirst=options["dayfirst"],
            origin=options["origin"],
        )
        breaks = breaks or cells.covering(records, options["width"])  # type: ignore[assignment]
        return records, cells.grid_from(breaks, options["triangles"])
    if kind in ("counts", "wide"):
        by_cell = {name: kept.pop(name) for name in list(kept) if folded(name) in AXES}
        table, kept = _from_frames(kind, options, kept), by_cell
    else:
        table = _published(kind, options)
    sharing = [str(dim) for dim in table.get("events", table).dims if _shares_exposure(table, dim)]
    table = cells.kept_cells(checked_table(table), kept)
    for name in strata(options):
        cells.dimension(table, name)
    covariates = [cells.dimension(table, name) for name in options.get("covariates", ())]
    table = drop_total_levels(table, covariates)
    own = grid_of(table)
    if breaks or options["triangles"]:
        if (
            own and own.regular and set(breaks) <= set(own.breaks)
        ):  # a scale without breaks keeps its own
            breaks = own.breaks | breaks  # type: ignore[assignment]
        table = aggregate(table, cells.grid_from(breaks, options["triangles"]))
    return with_one_population(table, sharing), None


def saved_fit(options: Options) -> xr.Dataset | None:
    """The fit that the file holds, in the part to keep; None if it holds anything else."""
    if (options["format"] or recognised(options["file"])) != "netcdf":
        return None
    _kind(options)
    if "hazard" not in (saved := load(options["file"])):
        return None
    if options["triangles"] or any(options[f"{scale}_breaks"] for scale in SCALES):
        raise LexisGridError(f"{options['file']} is a fit, whose cells cannot be changed.")
    return cells.kept_cells(saved, cells.parsed_keep(options["keep"]))


def _causes(given: tuple[str, ...]) -> dict[str, Any] | None:
    """The codes of each NAME=CODE,CODE. Three dots are all others, and FIRST:LAST is a range."""
    causes: dict[str, Any] = {}
    for text in given:
        name, equals, listed = (part.strip() for part in text.partition("="))
        if name in causes:
            raise LexisGridError(f"--cause names {name!r} twice; list its codes with commas.")
        codes = (listed if equals else name).split(",")
        causes[name] = ... if listed == "..." else [x for code in codes for x in _code_range(code)]
    return causes or None


def _code_range(code: str) -> list[Any]:
    first, colon, last = code.strip().partition(":")
    whole = colon and first.isdecimal() and last.isdecimal() and len(last) <= LONGEST_CODE
    return [*range(int(first), int(last) + 1)] if whole else [code]


def _shares_exposure(table: xr.Dataset, dim: object) -> bool:
    return "exposure" in table and dim not in (*table.exposure.dims, *LEXIS_DIMS)


def strata(options: Options) -> list[str]:
    """The columns, beside the time scales, that become dimensions."""
    names = [*options["by"], *options.get("covariates", ()), options.get("graph_dim")]
    return [name for name in dict.fromkeys(names) if name]


def read_graph(options: Options, places: list[Any], dim: str) -> Graph:
    """The graph of the file of neighbours, in which places without any need not stand."""
    frame = read_table(options["graph"], encoding=options["encoding"])
    if frame.shape[1] not in (2, 3):
        raise LexisGridError(
            f"{options['graph']} has the columns {listing(frame.columns)}; expected two of "
            "neighbours, and perhaps a third of weights."
        )
    weights = numbers(frame.iloc[:, 2]) if frame.shape[1] == 3 else None
    # Either file may have codes that the other has as numbers.
    known = {code_of(place): place for place in places}
    if code_of(frame.columns[0]) in known:
        raise LexisGridError(f"{options['graph']} must start with a row of names, such as from,to.")
    edges = frame.iloc[:, :2].map(lambda place: known.get(code_of(place), place))
    if alone := sorted(set(known.values()) - set(edges.to_numpy().ravel().tolist())):
        warn(f"{options['graph']} gives no neighbours for {dim} {listing(alone)}.")
    return Graph(edges, dim, weights, nodes=alone)


def _kind(options: Options) -> str:
    """What the input is. Options that could not apply to it are refused, not ignored."""
    known = dict.fromkeys(name for _, names in _KINDS.values() for name in names)
    given = [
        name
        for name in known
        if options[name] not in (None, ()) and (options[name] is not False or name == "dayfirst")
    ]
    counts, records = (
        [n for n in given if n in names] for names in (COUNT_COLUMNS, RECORD_COLUMNS)
    )
    if counts and records:
        raise LexisGridError(
            f"Options for counts ({listing(map(flag, counts))}) and for records "
            f"({listing(map(flag, records))}) do not go together. The cells for records are "
            "given by --age-breaks, --period-breaks and --cohort-breaks."
        )
    kind = options["format"] or recognised(options["file"])
    if kind == "table":
        two = options["exposure_file"] or options["exposure_sheet"]
        kind = "records" if records else "wide" if two and not counts else "counts"
    words, taken = _KINDS[kind]
    if idle := [name for name in given if name not in taken]:
        flags = ("a second file" if name == "exposure_file" else flag(name) for name in idle)
        hint = "" if "sheet" in taken else " To name its columns yourself, give --format table."
        raise LexisGridError(
            f"{options['file']} is read as {words}, so {listing(flags)} cannot be used.{hint}"
        )
    if not {"counts": {"events", "exposure"}, "records": {"event"}}.get(kind, set()) <= set(given):
        raise LexisGridError(
            "Name the columns: --events and --exposure with --age, --period or --cohort for "
            "counts, or --birth, --entry, --exit and --event for records. A wide table needs a "
            f"second file, of exposures. {options['file']} has "
            f"{listing(map(repr, _frame(options).columns), most=20)}."
        )
    return str(kind)


def recognised(path: Path) -> str:
    """The layout of a file, told from its start."""
    start = opening(path)
    if start.startswith("HDF", 1):
        return "netcdf"
    if hmd.HEADER.search(start.replace('"', " ")):
        return "hmd"
    if nci.SETTINGS["Start Year"].search(start) or nci.SETTINGS["Start Age"].search(start):
        return "nci"
    return "wonder" if wonder.HEADER.search(start) else "table"


def _frame(options: Options, of_exposure: bool = False) -> pd.DataFrame:
    settings = {name: options[name] for name in _FRAME}
    settings["header"] = list(options["header"]) or None
    if options["names"] is not None:
        settings["names"] = [name.strip() for name in options["names"].split(",")]
    if settings["delimiter"] in ("tab", "\\t"):
        settings["delimiter"] = "\t"
    if not of_exposure:
        return read_table(options["file"], **settings)
    settings["sheet"] = options["exposure_sheet"]
    return read_table(options["exposure_file"] or options["file"], **settings)


def _from_frames(kind: str, options: Options, kept: cells.Kept) -> xr.Dataset:
    frames = [_frame(options)]
    if options["exposure_file"] or options["exposure_sheet"]:
        frames.append(_frame(options, of_exposure=True))
    elif kind == "wide":
        raise LexisGridError("A wide table needs a second file of exposures, or --exposure-sheet.")
    by = strata(options)
    shared = {name: options[name] for name in ("open_age", "stocks", "period_width", "latest_year")}
    shared["by"] = by
    if kind == "wide":
        spent = [name for name in kept if name not in by]
        events, exposure = (
            cells.kept_rows(frame, kept).drop(columns=[column(frame, name).name for name in spent])
            for frame in frames
        )
        return from_wide(
            events, exposure, rows=options["rows"], columns=options["columns"], **shared
        )
    events = cells.kept_rows(frames[0], kept)
    if len(frames) == 2:  # a population has no column of causes to choose from
        keys = set(map(name_key, frames[1].columns))
        its_own = {name: values for name, values in kept.items() if name_key(name) in keys}
        shared["exposure_frame"] = cells.kept_rows(frames[1], its_own)
    return from_counts(events, **{name: options[name] for name in COUNT_COLUMNS}, **shared)


def _published(kind: str, options: Options) -> xr.Dataset:
    path, second, encoding = options["file"], options["exposure_file"], options["encoding"]
    if kind == "netcdf":
        saved = load(path)
        if "observed" in saved:
            raise LexisGridError(f"{path} is a fit; expected a table, as tabulate writes.")
        return saved
    if kind == "wonder":
        return wonder.read_wonder(path, encoding=encoding)
    if kind == "nci":
        return nci.read_nci(path, encoding=encoding, decimal=options["decimal"])
    if second is None:
        second = path.with_name(path.name.replace("Deaths", "Exposures"))
        if second == path or not second.is_file():
            raise LexisGridError(
                f"{path} is from the Human Mortality Database, and rates or counts alone cannot be "
                "fitted: give two files, such as Deaths_1x1.txt Exposures_1x1.txt."
            )
        click.echo(f"The exposures are those of {second}")
    if options["stocks"] not in (None, "start"):
        raise LexisGridError("The database's populations are of 1 January: give --stocks start.")
    if options["stocks"]:
        return hmd.read_hmd(path, population=second, encoding=encoding)
    return hmd.read_hmd(path, second, encoding=encoding)
