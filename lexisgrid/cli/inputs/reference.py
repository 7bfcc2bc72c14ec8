"""The reference population of smr and net-survival, and the table that smr compares with it."""

from typing import Any

import numpy as np
import xarray as xr

from lexisgrid.cli.inputs import cells
from lexisgrid.cli.inputs.columns import say_taken
from lexisgrid.cli.inputs.data import (
    further_file,
    read_data,
    recognised,
    saved_fit,
    with_usual_columns,
)
from lexisgrid.cli.sections import Options
from lexisgrid.data.files.table import read_table
from lexisgrid.data.records.records import Records
from lexisgrid.data.records.tabulation import tabulate
from lexisgrid.data.spellings.words import code_of, name_key
from lexisgrid.data.tables.causes import CAUSE
from lexisgrid.data.tables.tables import LEXIS_DIMS, lexis_grid_of
from lexisgrid.errors import LexisGridError, listing
from lexisgrid.graphs.grids import SCALES, Grid, Rectangles

COLUMNS = ("events", "exposure", "age", "period")


def smr_arguments(options: Options) -> tuple[xr.Dataset, xr.Dataset, list[str | Grid]]:
    """The table in its finest cells, the reference, and the groups to report."""
    if options["triangles"]:
        raise LexisGridError("smr chooses its own cells, so --triangles cannot be used.")
    breaks = cells.given_breaks(options)
    strata = list(dict.fromkeys([*options["by"], *options["match"]]))
    data, _ = read_data(options | {f"{scale}_breaks": None for scale in SCALES} | {"by": strata})
    causes = [CAUSE] if options["cause"] else []
    reference = reference_of(options, [*strata, *causes, *options["causes"]])
    if isinstance(data, Records):
        matched = [dim for dim in reference.events.dims if dim not in LEXIS_DIMS]
        columns = set(map(name_key, data.frame.columns))
        strata += [
            str(dim) for dim in matched if name_key(dim) in columns - set(map(name_key, strata))
        ]
        data = tabulate(data, _finest_grid(data, reference, breaks), strata)
    groups: list[str | Grid] = [cells.dimension(data, name) for name in (*options["by"], *causes)]
    return data, reference, [*groups, *([Rectangles(**breaks)] if breaks else [])]


def reference_of(options: Options, strata: list[str]) -> xr.Dataset:
    """The reference with its new labels. A file of counts is read by sex and by these columns."""
    with further_file(options["reference"]):
        return _relabelled(_reference(options, strata), options["reference_label"])


def _reference(options: Options, strata: list[str]) -> xr.Dataset:
    """The reference, read as a command's first file is, with the options that describe it."""
    path = options["reference"]
    own: Options = {
        name: () if isinstance(value, tuple) else None for name, value in options.items()
    }
    own.pop("frames", None)
    own |= {"file": path, "exposure_file": options["reference_exposure_file"]}
    own |= {"keep": options["reference_keep"], "open_age": options["reference_open_age"]}
    own |= {name: options[f"reference_{name}"] for name in COLUMNS}
    if recognised(path) == "table":  # columns that have their usual names need no option
        columns = set(map(name_key, read_table(path).columns))
        exact = {name: name for name in COLUMNS if not own[name] and name in columns}
        say_taken(path, exact, prefix="reference_")
        kept = set(map(name_key, cells.parsed_keep(own["keep"])))
        wanted = {name_key(name): name for name in ("sex", *strata)}
        own["by"] = [name for key, name in wanted.items() if key in columns - kept]
        own = with_usual_columns(own | exact, prefix="reference_")
        if not (own["events"] and own["exposure"] and own["age"]):
            raise LexisGridError(
                f"Name the columns of {path}: --reference-events, --reference-exposure, "
                "--reference-age and perhaps --reference-period."
            )
        own["causes"] = [name for name in options.get("causes", ()) if name in own["by"]]
    try:
        reference: Any = saved_fit(own)
        reference = read_data(own)[0] if reference is None else reference
    except LexisGridError as error:
        raise LexisGridError(f"In the reference: {error}") from error
    chosen = [
        cells.dimension(reference, name)
        for name in cells.parsed_keep(own["keep"])
        if name in reference.dims
    ]
    single = [dim for dim in chosen if reference.sizes[dim] == 1 and dim not in LEXIS_DIMS]
    return reference.squeeze(single, drop=True)  # type: ignore[no-any-return]


def _relabelled(reference: xr.Dataset, given: tuple[str, ...]) -> xr.Dataset:
    """The reference with each label OLD of its strata renamed NEW, all at once."""
    strata = [dim for dim in reference.events.dims if dim not in LEXIS_DIMS]
    labels = {dim: reference[dim].values.tolist() for dim in strata}
    renamed: dict[Any, dict[str, str]] = {}
    for text in given:
        old, _, new = (part.strip() for part in text.partition("="))
        dims = [dim for dim in strata if code_of(old) in map(code_of, labels[dim])]
        if not new or len(dims) != 1:
            found = "; ".join(f"{dim} {listing(labels[dim])}" for dim in strata) or "no strata"
            raise LexisGridError(
                f"--reference-label takes OLD=NEW for a label of one of the reference's strata; "
                f"got {text!r}. The reference has {found}."
            )
        renamed.setdefault(dims[0], {})[code_of(old)] = new
    return reference.assign_coords(
        {dim: [new.get(code_of(x), str(x)) for x in labels[dim]] for dim, new in renamed.items()}
    )


def _finest_grid(records: Records, reference: xr.Dataset, breaks: dict[str, Any]) -> Grid:
    """Cells that hold all follow-up, and lie within the reference's and within these breaks."""
    grid = lexis_grid_of(reference)
    theirs = {} if grid is None else grid.breaks
    spans = {
        "age": (records.entry - records.birth, records.exit - records.birth),
        "period": (records.entry, records.exit),
        "cohort": (records.birth, records.birth),
        "duration": (records.entry - records.onset, records.exit - records.onset),
    }
    finest: dict[str, Any] = {}
    for scale in dict.fromkeys([*theirs, *breaks]):
        low, high = np.floor(spans[scale][0].min()), np.floor(spans[scale][1].max()) + 1
        inner = np.union1d(theirs.get(scale, []), breaks.get(scale, []))
        finest[scale] = [low, *inner[(inner > low) & (inner < high)], high]
    return Rectangles(**finest)
