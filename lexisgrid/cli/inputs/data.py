"""The data that the files and their options give."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import click
import pandas as pd
import xarray as xr

from lexisgrid.cli.inputs import cells
from lexisgrid.cli.inputs.columns import say_taken, usual_column, usual_columns
from lexisgrid.cli.options import COUNT_COLUMNS, RECORD_COLUMNS
from lexisgrid.cli.sections import Options, flag
from lexisgrid.data.columns import column
from lexisgrid.data.files.headers import MissingNamesError
from lexisgrid.data.files.table import opening, read_table
from lexisgrid.data.publishers.registry import PUBLISHERS, publisher, publisher_of
from lexisgrid.data.records.records import Records
from lexisgrid.data.records.tabulation import tabulate
from lexisgrid.data.spellings.words import folded, name_key
from lexisgrid.data.tables.aggregation import aggregate
from lexisgrid.data.tables.causes import with_one_population
from lexisgrid.data.tables.counts import from_counts
from lexisgrid.data.tables.subsets import kept_rows
from lexisgrid.data.tables.tables import checked_table, grid_of
from lexisgrid.data.tables.totals import drop_total_levels
from lexisgrid.data.tables.wide import from_wide, is_wide
from lexisgrid.errors import LexisGridError, listing
from lexisgrid.graphs.grids import AXES, SCALES, Grid
from lexisgrid.output.files import load

# The digits of a code that may end a range; those of ICD-9 have up to five.
LONGEST_CODE = 5
_FRAME = (
    *("sheet", "header", "encoding", "delimiter", "decimal", "dayfirst", "latest_year"),
    *("missing", "zero", "names"),
)
_READING_OPTION = re.compile(r"\b(names|header|encoding|decimal|missing)=")
_APART = ("exposure_file", "exposure_sheet", "stocks", "open_age", "period_width")
_STRATA = ("causes", "total")
# For each kind of input: how messages call it, and the options that mean something for it.
_KINDS = {
    "counts": ("counts", (*COUNT_COLUMNS, *_APART, *_STRATA, *_FRAME)),
    "records": (
        "records",
        (*RECORD_COLUMNS, "event_value", "cause", "censored", "origin", *_FRAME),
    ),
    "wide": ("a wide table", ("rows", "columns", *_APART, *_STRATA, *_FRAME)),
    "netcdf": ("a saved table", ()),
    **{name: (words, publisher(name).options) for name, words in PUBLISHERS.items()},
}


def rates_of(options: Options) -> xr.Dataset:
    """The saved fit, or else the table."""
    fit = saved_fit(options)
    return table_of(options) if fit is None else fit


def table_of(options: Options) -> xr.Dataset:
    """The table in the files, or that of their records."""
    data, grid = read_data(options)
    return data if isinstance(data, xr.Dataset) else tabulate(data, grid, options["by"])  # type: ignore[arg-type]


def read_data(options: Options) -> tuple[xr.Dataset | Records, Grid | None]:
    """A table, or records with their grid."""
    options = with_usual_columns(options)
    kind, kept = _kind(options), cells.parsed_keep(options["keep"])
    breaks = cells.given_breaks(options)
    if kind == "records":
        if options["pool_oldest"]:
            raise LexisGridError("--pool-oldest serves counts; records have their own exposure.")
        records = _records(options)
        breaks = breaks or cells.covering(records, options["width"])
        return records, cells.grid_from(breaks, options["triangles"])
    if kind in ("counts", "wide"):
        table, kept = _from_frames(kind, options, kept)
    elif kind == "netcdf":
        table = _saved_table(options["file"])
    else:
        table, kept = _from_publisher(kind, options, kept)
    if options["pool_oldest"] and kind not in ("counts", "wide"):
        table = aggregate(table, pool_oldest=True)
    table = cells.kept_cells(checked_table(table), kept)
    for name in strata(options):
        cells.dimension(table, name)
    covariates = [cells.dimension(table, name) for name in options.get("covariates", ())]
    table = drop_total_levels(table, covariates)
    own = grid_of(table)
    if breaks or options["triangles"]:
        # A scale without breaks keeps its own.
        if own and own.regular and set(breaks) <= set(own.breaks):
            breaks = own.breaks | breaks
        table = aggregate(table, cells.grid_from(breaks, options["triangles"]))
    return with_one_population(table), None


def records_of(options: Options) -> Records:
    """The records in the file, for a command that takes nothing else."""
    options = with_usual_columns(options)
    if not (options["event"] and (options["exit"] or options["exit_age"])):
        raise LexisGridError(
            "Name the columns of the records: --birth, --entry, --exit and --event. "
            f"{options['file']} has {listing(map(repr, frame_of(options).columns), most=20)}."
        )
    if (kind := _kind(options)) != "records":
        raise LexisGridError(f"{options['file']} is read as {_KINDS[kind][0]}; expected records.")
    return _records(options)


def with_usual_columns(options: Options, prefix: str = "") -> Options:
    """The options, with those that the names of the columns stand for, which are printed.

    They also hold the `frames` that were read, so that no file is read twice.
    """
    if "frames" in options or (options["format"] or recognised(options["file"])) != "table":
        return options
    frames = _frames(options)
    options = options | {"format": "table", "frames": frames}
    is_named = any(options[name] for name in COUNT_COLUMNS)
    if _is_like_seer(frames[0]) and not is_named:
        return options
    if len(frames) == 2 and not is_named and is_wide(frames[0]):
        return options
    kept = cells.parsed_keep(options["keep"])
    rows = kept_rows(frames[0], {name: x for name, x in kept.items() if folded(name) not in AXES})
    labels = [*strata(options), *(options.get("causes") or ())]
    taken = usual_columns(options, [rows, *frames[1:]], labels, prefix)
    say_taken(options["file"], taken, prefix or options["stocks"], prefix)
    if len(frames) == 2:  # one file may have a Year, and the other a Period
        for axis in set(taken) & set(AXES):
            if name_key(taken[axis]) not in map(name_key, frames[1].columns):
                frames[1] = frames[1].rename(columns={usual_column(frames[1], axis): taken[axis]})
    return options | taken


def _records(options: Options) -> Records:
    names = {name: options[name] for name in RECORD_COLUMNS}
    return Records(
        kept_rows(frame_of(options), cells.parsed_keep(options["keep"])),
        **names,
        event_value=options["event_value"] or None,
        causes=_causes(options["cause"]),
        censored=options["censored"] or None,
        dayfirst=options["dayfirst"],
        origin=options["origin"],
    )


def saved_fit(options: Options) -> xr.Dataset | None:
    """The fit that the file holds, in the part to keep; None if it holds anything else."""
    if (options["format"] or recognised(options["file"])) != "netcdf":
        return None
    _kind(options)
    if "hazard" not in (saved := load(options["file"])):
        return None
    changes = "triangles", "pool_oldest", *(f"{scale}_breaks" for scale in SCALES)
    if any(options[name] for name in changes):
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


def strata(options: Options) -> list[str]:
    """The columns, beside the time scales, that become dimensions."""
    names = [*options["by"], *options.get("covariates", ()), options.get("graph_dim")]
    names += options.get("causes", ())
    return [name for name in dict.fromkeys(names) if name]


@contextmanager
def further_file(path: Path | str) -> Iterator[None]:
    """For reading a file that the options do not describe: advice that names them is replaced."""
    try:
        yield
    except LexisGridError as error:
        sentences = re.split(r"(?<=\.) (?=[A-Z])", str(error))
        kept = [sentence for sentence in sentences if not _READING_OPTION.search(sentence)]
        if kept == sentences:
            raise
        advice = (
            f"Save {path} as 'CSV UTF-8' with one row of names, and with numbers written as "
            "1234.5, 0 for none and nothing for a missing one."
        )
        raise LexisGridError(" ".join([*kept, advice])) from error


def recognised(path: Path) -> str:
    """The layout of a file, told from its start."""
    start = opening(path)
    if start.startswith("HDF", 1) or start.startswith(("CDF\x01", "CDF\x02")):
        return "netcdf"
    return publisher_of(path, start) or "table"


def _kind(options: Options) -> str:
    """What the input is. Options that could not apply to it are refused, not ignored."""
    known = dict.fromkeys(name for _, names in _KINDS.values() for name in names if name != "keep")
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
    has_columns = kind in PUBLISHERS and publisher(kind).chooses_rows and not options["format"]
    if kind == "table" or (has_columns and (counts or records)):
        has_two_tables = options["exposure_file"] or options["exposure_sheet"]
        of_counts = "wide" if has_two_tables and not counts else "counts"
        kind = "records" if records else of_counts
    words, taken = _KINDS[kind]
    if unused := [name for name in given if name not in taken]:
        flags = ("a second file" if name == "exposure_file" else flag(name) for name in unused)
        hint = "" if "header" in taken else " To name its columns yourself, give --format table."
        raise LexisGridError(
            f"{options['file']} is read as {words}, so {listing(flags)} cannot be used.{hint}"
        )
    if not {"counts": {"events", "exposure"}, "records": {"event"}}.get(kind, set()) <= set(given):
        columns = frame_of(options).columns
        like_seer = {"count", "population"} <= set(map(name_key, columns))
        raise LexisGridError(
            "Name the columns: --events and --exposure with --age, --period or --cohort for "
            "counts, or --birth, --entry, --exit and --event for records. A wide table needs a "
            f"second file, of exposures. {options['file']} has "
            f"{listing(map(repr, columns), most=20)}."
            + (" If it is an export of SEER*Stat, give --format seer." if like_seer else "")
        )
    return str(kind)


def _is_like_seer(frame: pd.DataFrame) -> bool:
    """SEER*Stat's variables may be codes and hold totals, which only its own reader allows for."""
    names = set(map(name_key, frame.columns))
    return {"count", "population"} <= names and any("recode" in name for name in names)


def _frames(options: Options) -> list[pd.DataFrame]:
    """The file's rows, and those of the exposure if it stands apart."""
    apart = options["exposure_file"] or options["exposure_sheet"]
    return [frame_of(options), *([frame_of(options, of_exposure=True)] if apart else [])]


def frame_of(options: Options, of_exposure: bool = False) -> pd.DataFrame:
    if "frames" in options:
        return options["frames"][of_exposure]
    settings = {name: options[name] for name in _FRAME}
    settings["header"] = list(options["header"]) or None
    path = options["file"]
    if of_exposure:
        path, settings["sheet"] = options["exposure_file"] or path, options["exposure_sheet"]
    if settings["names"] and options["exposure_file"]:  # they are for the file that has none
        with suppress(MissingNamesError):
            return read_table(path, **settings | {"names": None})
    return read_table(path, **settings)


def _from_frames(kind: str, options: Options, kept: cells.Kept) -> tuple[xr.Dataset, cells.Kept]:
    """The table in the files, and what is still to be kept among its cells."""
    by_cell = {name: values for name, values in kept.items() if folded(name) in AXES}
    by_row = {name: values for name, values in kept.items() if name not in by_cell}
    frames = _frames(options)
    if kind == "wide" and len(frames) == 1:
        raise LexisGridError("A wide table needs a second file of exposures, or --exposure-sheet.")
    by = strata(options)
    names = "open_age", "pool_oldest", "stocks", "period_width", "latest_year", "causes"
    shared = {name: options[name] for name in names}
    totals = cells.parsed_keep(options["total"], "--total")
    shared["totals"] = {name: list(filter(None, labels)) for name, labels in totals.items()}
    if kind == "wide":
        for name in list(by_row):
            found = [name_key(name) in set(map(name_key, frame.columns)) for frame in frames]
            # The sexes may stand across the top of a wide table, and are then kept as cells.
            if not any(found) or (name_key(name) == "sex" and not all(found)):
                by_cell[name] = by_row.pop(name)
                by = list(dict.fromkeys([*by, name]))
        events, exposure = (_wide_part(frame, by_row, by) for frame in frames)
        scales = {name: options[name] for name in ("rows", "columns")}
        return from_wide(events, exposure, by=by, **scales, **shared), by_cell
    if len(frames) == 2:  # a population has no causes to choose from, and a measure of its own
        keys = set(map(name_key, frames[1].columns)) - {"measure", "measure name"}
        its_own = {name: values for name, values in by_row.items() if name_key(name) in keys}
        shared["exposure_frame"] = kept_rows(frames[1], its_own)
    columns = {name: options[name] for name in COUNT_COLUMNS}
    return from_counts(kept_rows(frames[0], by_row), by=by, **columns, **shared), by_cell


def _wide_part(frame: pd.DataFrame, kept: cells.Kept, by: list[str]) -> pd.DataFrame:
    """The kept rows, without the columns that chose them and are no strata."""
    present = set(map(name_key, frame.columns))
    own = {name: values for name, values in kept.items() if name_key(name) in present}
    spent = [column(frame, name).name for name in own if name not in by]
    return kept_rows(frame, own).drop(columns=spent)


def _from_publisher(name: str, options: Options, kept: cells.Kept) -> tuple[xr.Dataset, cells.Kept]:
    """The table in a publisher's files, and what is still to be kept among its cells."""
    source = publisher(name)
    settings = {option: options[option] for option in source.options}
    if source.second_file and not options["exposure_file"]:
        settings["exposure_file"] = source.second_file(options["file"])
        click.echo(f"The exposures are those of {settings['exposure_file']}")
    if not source.chooses_rows:
        return source.read(options["file"], **settings), kept
    by_cell = {name: values for name, values in kept.items() if _chooses_cells(name, values)}
    settings["keep"] = {name: values for name, values in kept.items() if name not in by_cell}
    return source.read(options["file"], **settings), by_cell


def _chooses_cells(name: str, values: list[str]) -> bool:
    """Whether --keep gives lower limits, as age=50:89, and not the download's own labels."""
    numeric = all(re.fullmatch(r"[\d. ]+(:([\d. ]+|inf))?", value) for value in values)
    return numeric and name.lower() in ("age", "period")


def _saved_table(path: Path) -> xr.Dataset:
    saved = load(path)
    if "observed" in saved:
        raise LexisGridError(f"{path} is a fit; expected a table, as tabulate writes.")
    return saved
