"""What the options say of the counts: those suppressed, those expected, and their finer cells."""

from typing import Any

import xarray as xr

from lexisgrid.cli.inputs import cells
from lexisgrid.cli.inputs.columns import usual_column
from lexisgrid.cli.inputs.data import further_file, recognised, strata, table_of, with_usual_columns
from lexisgrid.cli.inputs.future import LATEST_YEAR, populations_in
from lexisgrid.cli.inputs.reference import reference_of
from lexisgrid.cli.sections import Options, flag
from lexisgrid.data.columns import column
from lexisgrid.data.files.table import read_table
from lexisgrid.data.records.records import Records
from lexisgrid.data.tables.subsets import kept_rows
from lexisgrid.data.tables.tables import grid_of
from lexisgrid.errors import LexisGridError
from lexisgrid.graphs.grids import SCALES
from lexisgrid.labels import name_among
from lexisgrid.models.rates.ungrouping.fine_cells import checked_exposure


def likelihood_arguments(options: Options, data: xr.Dataset | Records) -> dict[str, Any]:
    """The arguments of `fit` and `bootstrap` that choose a likelihood, and the data for it."""
    arguments: dict[str, Any] = {"data": data}
    if options["suppressed"]:
        if cells.given_breaks(options) or options["triangles"]:
            raise LexisGridError("--suppressed needs the file's own cells, so give no breaks.")
        arguments["suppressed"] = _parsed_range(options["suppressed"])
    if options["reference"] and options["expected"]:
        raise LexisGridError("Give --reference or --expected, and not both.")
    if options["reference"]:
        arguments["reference"] = reference_of(options, [*strata(options), *options["match"]])
    elif unused := [x for x in options if x.startswith(("reference_", "match")) and options[x]]:
        raise LexisGridError(f"{flag(unused[0])} describes a --reference; give that too.")
    if options["expected"]:
        if not isinstance(data, xr.Dataset) or recognised(options["file"]) != "table":
            raise LexisGridError("--expected names a column in a file of counts.")
        expected = table_of(options | {"events": options["expected"]}).events
        arguments |= {"data": data.assign(expected=expected), "reference": "expected"}
    return arguments


def _parsed_range(text: str) -> tuple[int, int]:
    least, _, most = text.replace("-", ":", 1).replace(",", ":").partition(":")
    if not (least.strip().isdecimal() and most.strip().isdecimal()):
        raise LexisGridError(f"--suppressed takes LEAST:GREATEST, such as 1:9; got {text!r}.")
    return int(least), int(most)


def ungroup_arguments(options: Options) -> tuple[list[xr.Dataset], Any]:
    """The tables of groups, and the finer person-years or else any finer cells."""
    breaks = cells.given_breaks(options)
    own = options | {f"{scale}_breaks": None for scale in SCALES} | {"triangles": False}
    first = with_usual_columns(own)
    tables = [table_of(first), *(table_of(own | {"file": path}) for path in options["also"])]
    grid = grid_of(tables[0])
    if (breaks or options["triangles"]) and options["finer"]:
        raise LexisGridError("The finer cells are those of --finer, so give no breaks.")
    if breaks or options["triangles"]:
        kept = grid.breaks if grid and set(breaks) <= set(grid.breaks) else {}
        return tables, cells.grid_from(kept | breaks, options["triangles"])
    if options["finer"]:
        return tables, _people(first | {"future": options["finer"]}, tables[0])
    if options["exposure_file"] and recognised(options["exposure_file"]) == "table":
        people = _people(first | {"future": options["exposure_file"]}, tables[0])
        return tables, people if people.exposure.size > tables[0].exposure.size else None
    return tables, None


def _people(options: Options, table: xr.Dataset) -> Any:
    """The populations in the file of the option `future`, read as those of a projection are."""
    path = options["future"]
    if recognised(path) not in ("table", "netcdf"):
        raise LexisGridError(
            f"{path} is a publisher's file. Save its table with lexisgrid tabulate, and give that "
            ".nc file as --finer."
        )
    if path.suffix.lower() == ".nc" or "period" in table.dims:
        return populations_in(options, table, LATEST_YEAR)
    with further_file(path):
        frame = read_table(path)
    kept = cells.parsed_keep(options["keep"])
    frame = kept_rows(frame, {x: kept[x] for x in kept if name_among(x, frame.columns)})
    for name in ("exposure", *(scale for scale in SCALES if scale in table.dims)):
        own = name_among(options[name], frame.columns) or usual_column(frame, name)
        frame = frame.assign(**{name: column(frame, own or name)})
    return checked_exposure(frame, table)
