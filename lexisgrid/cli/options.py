"""The options that several commands share, most of which say how to read the data."""

from typing import Any

import click

from lexisgrid.cli.sections import (
    FILE,
    SWITCH,
    Decorator,
    Options,
    choice,
    flag,
    section,
    several,
    value,
    with_default,
)
from lexisgrid.data.publishers.registry import PUBLISHERS

# The library's own lists of these would load NumPy for --help. A test keeps the two alike.
AXES = ("age", "period", "cohort")
STOCKS = ("start", "middle", "end")
FORMATS = ("table", "wide", *PUBLISHERS, "netcdf")
COUNT_COLUMNS = {
    "events": "The column of cases or deaths, if it has no usual name.",
    "exposure": "That of person-years; or, with --stocks, of the population.",
    "age": "That of ages, such as 40, 40-44 or 85+.",
    "period": "That of calendar time, such as 1990 or 1990-94.",
    "cohort": "Years of birth. With --age and --period, the rows are Lexis triangles.",
    "duration": "Years since onset, such as 0, 1-4 or 10+.",
}
RECORD_COLUMNS = {
    "birth": "Dates of birth.",
    "entry": "Dates at which follow-up starts; by default, at birth.",
    "exit": "Dates at which follow-up ends.",
    "entry_age": "Ages at entry, in place of --entry.",
    "exit_age": "Ages at exit, in place of --exit.",
    "event": "1 or 0, yes or no, or the event's date, empty for those without one.",
    "onset": "Dates from which --duration-breaks count; by default the first entry.",
    "left": "The last visit without the event, which then lies between it and the exit.",
    "id": "The person, if some have several rows.",
}
LEVEL = {"--level": ("The level of the confidence limits.", with_default(0.95, "P"))}
FIRST_AGE = {"--start": ("The first age.", value("AGE", type=float))}
SEED = {"--seed": ("The same seed repeats a result.", with_default(0))}
JOBS = {"--n-jobs --jobs": ("The number of cores to use, or -1 for all.", with_default(1))}


def _columns(columns: dict[str, str]) -> dict[str, tuple[str, dict[str, Any]]]:
    return {flag(name): (text, value("COLUMN")) for name, text in columns.items()}


def _listed_names(_: click.Context, __: click.Parameter, text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",")]


def _delimiter(_: click.Context, __: click.Parameter, text: str | None) -> str | None:
    return "\t" if text in ("tab", "\\t") else text


file = click.argument("file", type=FILE)


def files(command: Any) -> Any:
    """The file of data, and that of exposures if they stand apart."""
    command = click.argument("exposure_file", type=FILE, required=False)(command)
    return file(command)


def with_unset(given: Options) -> Options:
    """The options of a command that reads only records, with those that it lacks as not given."""

    @click.command()
    @files
    @cells
    @counts
    @records
    def every() -> None: ...

    return {str(x.name): () if x.multiple else None for x in every.params} | given


def output(text: str) -> Decorator:
    """The option that says where the results go."""
    return section("Output", {"--out": (text, {"type": FILE, "required": True})})


counts = section(
    "More on a file of counts, with a row for each cell",
    _columns(COUNT_COLUMNS)
    | {
        "--stocks": (
            "The exposure is a head count on 1 January (start), at mid-year or on 31 December, "
            "and is to become person-years.",
            choice(STOCKS),
        ),
        "--causes": (
            "A column such as cause or site, whose levels share one population; repeatable.",
            several("COLUMN"),
        ),
        "--total": (
            "A level that sums others, if it is not recognised, as site=C00-96, or site= "
            "for none; repeatable.",
            several("NAME=VALUE"),
        ),
        "--period-width": (
            "The years that a bare year stands for: 1 if years such as 1990, 2000 were sampled.",
            value("YEARS", type=float),
        ),
        "--open-age": ("The last age has no upper limit, though its label has no +.", SWITCH),
        "--pool-oldest": (
            "The population ends at 75+, say, and the events go on: add the older ones to that "
            "open group.",
            SWITCH,
        ),
    },
)
_RECORDS = _columns(RECORD_COLUMNS) | {
    "--event-value": (
        "The code of the event, for a status of 1 and 2 or among causes; repeatable.",
        several("CODE"),
    ),
    "--cause": (
        "A competing cause and its codes in --event, as lung=162,163 or cancer=140:209, or "
        "other=... for all the rest; repeatable.",
        several("NAME=CODES"),
    ),
    "--censored": ("With --cause, a code of no event, if not 0; repeatable.", several("CODE")),
    "--origin": (
        "Day 0, if dates are numbers of days: 1899-12-30 in Excel, 1960-01-01 in SAS.",
        value("DATE"),
    ),
}
records = section("A file of records, with a row for each person", _RECORDS)
patients = section(
    "The file of patients",
    {
        name: option
        for name, option in _RECORDS.items()
        if name not in ("--left", "--cause", "--censored")
    }
    | {
        "--onset": ("Dates of diagnosis, if follow-up starts later.", value("COLUMN")),
        "--by": ("A column of strata, each with its own curve; repeatable.", several("COLUMN")),
        "--keep": ("Use a part of the rows, as site=colon; repeatable.", several("NAME=VALUE")),
    },
)
cells = section(
    "Cells and strata",
    {
        "--by": (
            "A column of strata, such as sex, each treated apart; repeatable.",
            several("COLUMN"),
        ),
        "--keep": (
            "Use a part of the data, such as sex=female or age=50:89; repeatable.",
            several("NAME=VALUE"),
        ),
        "--age-breaks": (
            "The cells' limits by age: FIRST:LAST:STEP, numbers, or both, as in 0:100:5 or "
            "0,1,5:85:5,inf. Counts are added up into these cells.",
            value("BREAKS"),
        ),
        "--period-breaks": ("Likewise by calendar time.", value("BREAKS")),
        "--cohort-breaks": ("Likewise by year of birth.", value("BREAKS")),
        "--duration-breaks": ("Likewise by years since onset.", value("BREAKS")),
        "--width": (
            "Records without breaks get cells of so many years of age and period.",
            with_default(5.0, "YEARS") | {"type": click.FloatRange(0, 1000, min_open=True)},
        ),
        "--triangles": ("Split the squares of age and period into Lexis triangles.", SWITCH),
    },
)
reading = section(
    "Reading (a message says when one of these is needed)",
    {
        "--format": ("The layout, if it is not recognised.", choice(FORMATS)),
        "--sheet": ("The worksheet, or the object in a file of R.", value("NAME")),
        "--exposure-sheet": ("That of the exposure, in either file.", value("NAME")),
        "--rows": ("What the rows of a wide table are.", choice(AXES)),
        "--columns": ("What its columns are.", choice(AXES)),
        "--header": (
            "The row that holds the columns' names; repeat it for names on several rows.",
            value("ROW", type=int, multiple=True),
        ),
        "--names": (
            "The columns' names, for a file that has none.",
            value("A,B,C", callback=_listed_names),
        ),
        "--encoding": ("Such as cp1250.", value("NAME")),
        "--delimiter": (
            "The character between fields, or 'tab'.",
            value("CHAR", callback=_delimiter),
        ),
        "--decimal": ("The decimal mark.", choice(".,")),
        "--dayfirst/--monthfirst": ("Whether 03/04/1950 is in April or March.", {"default": None}),
        "--latest-year": ("The latest year that two digits can mean.", value("YEAR", type=int)),
        "--missing": ("A mark for a missing value, such as '<5'; repeatable.", several("MARK")),
        "--zero": ("A mark for zero, such as '-'; repeatable.", several("MARK")),
    },
)
maps = section(
    "Maps",
    {
        "--shapes": (
            "GeoJSON, a shapefile or a GeoPackage with the outlines of the places in --by, to draw "
            "them as maps. Without --graph, a fit takes the places that touch as neighbours.",
            value("FILE", type=FILE),
        ),
        "--shapes-id": (
            "Its property that labels the places; by default the column's name, or the id.",
            value("NAME"),
        ),
    },
)
REFERENCE = {
    "--reference": (
        "Its counts, a publisher's file, or a saved table or fit.",
        value("FILE", type=FILE, required=True),
    ),
    "--reference-exposure-file": ("Its exposure, if that is apart.", value("FILE", type=FILE)),
    **{
        f"--reference-{name}": (f"Its column of {name}, if named otherwise.", value("COLUMN"))
        for name in ("events", "exposure", "age", "period")
    },
    "--reference-open-age": ("Its last age has no upper limit.", SWITCH),
    "--reference-label": ("Rename a label of it, as 1=male; repeatable.", several("OLD=NEW")),
    "--reference-keep": ("Use a part of it, as sex=total; repeatable.", several("NAME=VALUE")),
}
