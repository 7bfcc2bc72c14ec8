"""The rates and the years of a joinpoint regression, from the options."""

import re
from collections.abc import Sequence
from typing import Any

from lexisgrid.cli.inputs import cells, data, model
from lexisgrid.cli.inputs.columns import candidates, say_taken, usual_column
from lexisgrid.cli.options import COUNT_COLUMNS, RECORD_COLUMNS
from lexisgrid.cli.sections import Options, flag
from lexisgrid.data.tables.subsets import is_chosen, kept_rows
from lexisgrid.errors import LexisGridError, listing, nearest
from lexisgrid.graphs.grids import SCALES
from lexisgrid.output.files import load

# These describe counts or records, and so mean nothing for a file of rates.
_OF_CELLS = (
    *(name for name in (*COUNT_COLUMNS, *RECORD_COLUMNS) if name != "period"),
    *("exposure_file", "exposure_sheet", "stocks", "open_age", "period_width", "triangles"),
    *("pool_oldest", "event_value", "cause", "censored", "origin", "rows", "columns"),
    *("causes", "total"),
    *(f"{scale}_breaks" for scale in SCALES),
)


def trend_arguments(options: Options) -> dict[str, Any]:
    """The rates that `joinpoint` takes, their columns, and the years that options name."""
    return _rates(options) | {
        "standard": model.standard_of(options) if options["standard"] else None,
        "exclude": _years("--exclude", options["exclude"]),
        "steps": _years("--step", options["steps"]),
        "average_over": [_range(text) for text in options["average_over"]],
    }


def _rates(options: Options) -> dict[str, Any]:
    if options["se"] and options["unweighted"]:
        raise LexisGridError("--se gives the weights; leave out either it or --unweighted.")
    se = None if options["unweighted"] else options["se"] or "se"
    layout = options["format"] or data.recognised(options["file"])
    of_cells = [
        "a second file" if x == "exposure_file" else flag(x) for x in _OF_CELLS if options[x]
    ]
    named, kept = options["rate"] or options["se"], cells.parsed_keep(options["keep"])
    if named and (of_cells or layout == "netcdf"):
        other = listing(of_cells) or "a saved result"
        raise LexisGridError(f"--rate and --se name the columns of a file of rates, not {other}.")
    if layout == "netcdf" and not of_cells and "rate" in (saved := load(options["file"])):
        for name, values in kept.items():
            if name not in saved.rate.dims:
                raise LexisGridError(
                    f"The rates have no {name!r}. {nearest(name, saved.rate.dims)}"
                )
            saved = saved.isel({name: is_chosen(saved[name].to_series(), values)})
        return {"rates": saved, "se": se}
    if named or (layout == "table" and not of_cells):
        frame = data.frame_of(options)
        # A file with ages or events holds counts, even if it has their rates too.
        has_counts = candidates(frame, "age") or candidates(frame, "events")
        if named or (candidates(frame, "rate") and (candidates(frame, "se") or not has_counts)):
            wanted = ["period", "rate", *([] if options["unweighted"] else ["se"])]
            columns = {name: options[name] for name in wanted if options[name]}
            used = [*columns.values(), *options["by"]]
            found = {x: usual_column(frame, x, used) for x in wanted if x not in columns}
            say_taken(options["file"], taken := {x: name for x, name in found.items() if name})
            rows = kept_rows(frame, kept)
            return {"rates": rows, "se": se, "by": options["by"]} | columns | taken
        if not has_counts:
            raise LexisGridError(
                "Name the column of rates as --rate, or those of counts as --events and "
                f"--exposure. {options['file']} has {listing(map(repr, frame.columns), most=20)}."
            )
    return {"rates": data.table_of(options), "se": se}


def _years(option: str, given: Sequence[str]) -> list[float]:
    try:
        return [float(year) for text in given for year in text.split(",")]
    except ValueError as error:
        raise LexisGridError(
            f"{option} takes years, such as 2020 or 2020,2021; got {listing(given)}."
        ) from error


def _range(text: str) -> tuple[float, float]:
    try:
        first, last = map(float, re.split("[:–-]", text))
    except ValueError as error:
        raise LexisGridError(
            f"--average-over takes FIRST:LAST, such as 2010:2019; got {text!r}."
        ) from error
    return first, last
