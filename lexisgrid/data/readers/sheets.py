"""The rows of a text file or a worksheet, as they stand."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from lexisgrid.data.readers.sources import FilePath
from lexisgrid.data.spellings.dates import date_parts
from lexisgrid.data.spellings.intervals import label_of
from lexisgrid.data.spellings.words import folded
from lexisgrid.errors import LexisGridError
from lexisgrid.limits import MAX_COLUMNS, check_values

# In the order of preference. A space stands for any run of spaces.
DELIMITERS = "\t;|, "
# So many rows from the top tell the delimiter and the layout.
HEAD = 200
# Rows become columns in blocks of about this many values, which bounds the memory of lists.
BLOCK = 500_000

_NUMERAL = re.compile(r"[-+]?[.,]?\d([\d.,' ]*\d)?(e[-+]?\d+)?")


@dataclass(frozen=True)
class Sheet:
    """The rows that are not empty, numbered from 1, with "" in empty cells.

    A text file also has the number of fields in each row, and its delimiter.
    """

    path: FilePath
    cells: pd.DataFrame
    fields: pd.Series | None = None
    delimiter: str | None = None


def is_value(cell: object) -> bool:
    """Whether a cell holds a number, a date or an age group, rather than words."""
    if not isinstance(cell, str):
        return True
    text = folded(cell[:50])
    if not re.search(r"\d", text) or re.match(r"[xy]_?\d|age", text):  # these are names: y1, age5
        return False
    return bool(_NUMERAL.fullmatch(text) or label_of(text) or date_parts(text))


def text_sheet(text: str, path: FilePath, delimiter: str | None = None) -> Sheet:
    """Split text into cells."""
    if declared := re.match(r'"?sep=(.)"?.*', text, re.IGNORECASE):  # a note to Excel
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    if delimiter is None:
        delimiter = max(DELIMITERS, key=lambda candidate: _merit(text, candidate))
    elif not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\n\r':
        raise LexisGridError(f"delimiter must be one character, such as ';'; got {delimiter!r}.")
    reader = _reader(text, delimiter, strict=True)
    try:
        cells, fields = _gathered(reader, path, "string[pyarrow]")
    except csv.Error as error:
        raise LexisGridError(
            f"Line {reader.line_num} of {path} is not CSV: {error}. A quotation mark may be "
            "missing there or above."
        ) from error
    for name in cells:
        cells[name] = cells[name].str.strip(" \t\n\0")
    kept = (cells != "").any(axis=1).to_numpy(bool)
    return Sheet(path, cells[kept], fields[kept], delimiter)


def cell_sheet(rows: Iterable[Sequence[Any]], path: FilePath) -> Sheet:
    """The rows of a worksheet, whose cells keep their types."""

    def tidy(cell: Any) -> Any:
        if isinstance(cell, str):
            return unicodedata.normalize("NFC", cell).strip()
        return "" if cell is None else cell

    def trimmed(row: Sequence[Any]) -> list[Any]:
        cells = [tidy(cell) for cell in row]
        while cells and cells[-1] == "":
            cells.pop()
        return cells

    return Sheet(path, _gathered(map(trimmed, rows), path, object)[0])


def _reader(text: str, delimiter: str, strict: bool = False) -> Any:
    lines: Iterator[str] = (line[0] for line in re.finditer(r".*\n|.+", text))
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    elif '" ' in text:  # the module takes no space after a closing quote
        spaces = re.compile(rf'(?<!")" +(?=$|{re.escape(delimiter)})')
        lines = (spaces.sub('"', line) for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _merit(text: str, delimiter: str) -> tuple[float, int, int]:
    """How well a delimiter splits the top: into names over rows of their length, and values."""
    try:
        rows = [row for row in islice(_reader(text[:1_000_000], delimiter), HEAD) if len(row) > 1]
    except csv.Error:
        return 0, 0, 0
    lengths, values, named = Counter(map(len, rows)), Counter[int](), set()
    for row in rows:
        found = [is_value(cell) for cell in row[:20] if cell.strip()]
        values[len(row)] += sum(found)
        if not all(found):
            named.add(len(row))
    length = max(lengths, key=lambda n: (values[n], lengths[n]), default=0)
    headed = lengths[length] > 1 and length in named and values[length] > 0
    if delimiter == " ":  # spaces also stand inside labels and numbers, so they come last
        return 0.5 * headed, 0, 0
    return headed, values[length], lengths[length]


def _gathered(
    rows: Iterable[Sequence[Any]], path: FilePath, dtype: Any
) -> tuple[pd.DataFrame, pd.Series]:
    blocks, numbers, fields = [], list[int](), list[int]()
    block: list[Sequence[Any]] = []
    width = 0
    for number, row in enumerate(rows, 1):
        if not row:
            continue
        if len(row) > width and (width := len(row)) > MAX_COLUMNS:
            raise LexisGridError(
                f"Row {number} of {path} has {width:,} fields; the limit is {MAX_COLUMNS:,}."
            )
        block.append(row)
        numbers.append(number)
        fields.append(len(row))
        if len(block) * width >= BLOCK:
            check_values(len(numbers) * width, path)
            blocks.append(pd.DataFrame(block, dtype=object).astype(dtype))
            block = []
    check_values(len(numbers) * width, path)
    cells = pd.concat([*blocks, pd.DataFrame(block, dtype=object).astype(dtype)])
    cells = cells.set_axis(np.array(numbers, np.int64))
    return cells.where(cells.notna(), ""), pd.Series(fields, cells.index, np.int64)
