"""The exports of SEER*Stat's rate sessions."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from lexisgrid.data.axes import refuse_seer_codes
from lexisgrid.data.partitions import one_partition
from lexisgrid.data.readers import published
from lexisgrid.data.readers.conversion import Conventions
from lexisgrid.data.readers.dictionaries import export_of, without_marks
from lexisgrid.data.readers.sources import FilePath
from lexisgrid.data.readers.table import untyped_table
from lexisgrid.data.selection import Keep, kept_rows
from lexisgrid.data.spellings.words import name_key
from lexisgrid.data.totals import with_one_population
from lexisgrid.errors import LexisGridError, listing

HEADER = re.compile(r"\A(?=.*(recode|year of d))(?=.*\bcount\b)(?=.*\bpop(ulation)?\b)", re.I)
_STATISTIC = re.compile(
    r"(count|pop|population|se|percent)$"
    r"|.*\b(rate|ratio|p-value|standard error|interval|ci)( ?\(.*)?$"
)
_SCALES = {"age": re.compile(r"\bage\b|^age"), "period": re.compile(r"^years?\b(?!.*birth)")}
# The variables by which SEER has populations. Any other describes the tumour or the death.
_OF_PEOPLE = re.compile(
    r"sex|gender|race|origin|ethnic|hispanic|registry|state|county|region|rural|urban|income|birth"
)


def read_seer(
    path: FilePath,
    *,
    keep: Keep | None = None,
    names: Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> xr.Dataset:
    """Read the counts and populations that SEER*Stat exports from a rate session.

    Parameters
    ----------
    path : path
        The export, with its ``.dic`` file beside it. That is not needed if the export has names
        and labels of its own.
    keep : dict, optional
        The labels to keep in some columns, such as ``{"Sex": "Male and female"}``.
    names : sequence of str, optional
        The names of the columns, Count and Population among them, if no file has any.
    encoding, decimal : str, optional
        As in `read_table`, for a file that was saved again.

    Returns
    -------
    xarray.Dataset
        ``events`` and ``exposure`` on ``age``, ``period`` and a dimension for each other variable,
        such as ``sex`` or ``grade``. Totals and groups that overlap are left out, with a warning.
        Suppressed counts are NaN, and cases of unknown age are in ``events_outside``.

    Examples
    --------
    >>> from pathlib import Path
    >>> lines = ["[Variables]", "Var1Name=Age recode", "Var2Name=Count", "Var3Name=Population"]
    >>> lines += ["[Format=Age recode]", "0=00 years", "1=01-04 years"]
    >>> _ = Path("export.dic").write_text("\\n".join(lines))
    >>> _ = Path("export.txt").write_text("0,1,100000\\n1,2,400000")
    >>> lg.read_seer("export.txt").age_bounds.values
    array([[0., 1.],
           [1., 5.]])
    """
    conventions = Conventions.checked(decimal)
    frame, delimiter = untyped_table(export_of(path), names=names, encoding=encoding)
    keys = {name_key(name): name for name in frame.columns}
    counted = [keys.get("count"), keys.get("population", keys.get("pop"))]
    variables = [name for key, name in keys.items() if not _STATISTIC.match(key)]
    if None in counted or not variables:
        raise LexisGridError(
            f"{path} has the columns {listing(map(repr, frame.columns), most=20)}; expected "
            "variables, a Count and a Population. Export a rate session that shows counts and "
            "populations, with one row for each cell."
        )
    events, people = published.counts_in(
        frame[counted].apply(without_marks), conventions, delimiter
    )
    rows = _labelled(frame[variables], keep).assign(events=pd.Series(events, frame.index))
    rows = rows.assign(exposure=pd.Series(people, frame.index))
    for axis in _SCALES:
        if axis in rows:
            rows = one_partition(rows, axis)
    rows = published.without_named_totals(rows)
    cells = published.placed(rows)
    table = cells.table(rows["events"].to_numpy(), rows["exposure"].to_numpy(), absent=np.nan)
    table = with_one_population(table, [dim for dim in cells.strata if not _OF_PEOPLE.search(dim)])
    return published.without_summed_levels(published.without_gaps(table, cells), cells)


def _labelled(variables: pd.DataFrame, keep: Keep | None) -> pd.DataFrame:
    """The kept rows under the names of the dimensions. `keep` may use these or the export's."""
    dims = {name: published.dimension_name(name) for name in variables}
    for axis, words in _SCALES.items():
        for name in [name for name in variables if words.search(name_key(name))][:1]:
            refuse_seer_codes(variables[name])
            dims[name] = axis
    rows = variables.astype(str).rename(columns=dims)
    if isinstance(keep, dict):
        own = {name_key(name): dim for name, dim in dims.items()}
        keep = {own.get(name_key(name)) or str(name): values for name, values in keep.items()}
    return kept_rows(rows, keep)
