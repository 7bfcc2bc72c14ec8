"""Frames from CSV files."""

import csv
import re
from collections import Counter
from io import StringIO
from pathlib import Path

import pandas as pd

from lexisgrid.errors import LexisGridError, listing

DELIMITERS = ",;\t|"


def read_csv(path: Path) -> pd.DataFrame:
    """A text table under one row of names. Rows are numbered as in a spreadsheet."""
    try:
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise LexisGridError(f"Cannot read {path}: {error.strerror}.") from error
    except UnicodeDecodeError as error:
        raise LexisGridError(f"{path} is not UTF-8 text; save it as 'CSV UTF-8'.") from error
    delimiter = max(DELIMITERS, key=re.split(r"[\r\n]", text.lstrip(), maxsplit=1)[0].count)
    reader = csv.reader(StringIO(text, newline=""), delimiter=delimiter, strict=True)
    try:
        rows = {line: row for line, row in enumerate(reader, 1) if "".join(row).strip()}
    except csv.Error as error:
        raise LexisGridError(f"Line {reader.line_num} of {path} is not CSV: {error}.") from error
    if len(rows) < 2:
        raise LexisGridError(f"{path} has no rows under its names.")
    first = next(iter(rows))
    names = [name.strip() for name in rows.pop(first)]
    if ragged := [line for line, row in rows.items() if len(row) != len(names)]:
        raise LexisGridError(
            f"Line {listing(ragged)} of {path} does not have the {len(names)} fields that line "
            f"{first} has; expected a row of names and then only data."
        )
    if twice := [name for name, count in Counter(names).items() if name and count > 1]:
        raise LexisGridError(f"{path} has more than one column named {listing(twice)}.")
    frame = pd.DataFrame(list(rows.values()), index=list(rows), columns=names)
    return frame.apply(_typed)


def _typed(text: pd.Series) -> pd.Series:
    text = text.str.strip()
    values = text.mask(text.isin(["", "NA", "NaN"]))
    folded = values.str.casefold()
    if folded.isin(["true", "false"]).all():
        return folded == "true"
    try:
        return pd.to_numeric(values)
    except ValueError:
        return values
