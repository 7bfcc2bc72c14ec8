"""The rows of a text file or a worksheet, as they stand."""

import csv
import re
import unicodedata
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from io import BytesIO, TextIOWrapper
from itertools import islice
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lexisgrid.data.readers.sources import FilePath
from lexisgrid.data.spellings.dates import date_parts
from lexisgrid.data.spellings.intervals import label_of
from lexisgrid.data.spellings.numerals import FLAGS
from lexisgrid.data.spellings.words import folded, matches
from lexisgrid.errors import LexisGridError
from lexisgrid.limits import MAX_COLUMNS, check_values

# In the order of preference. A space stands for any run of spaces.
DELIMITERS = "\t;|, "
# So many rows from the top tell the delimiter and the layout.
HEAD = 200
# Rows become columns in blocks of about this many values, which bounds the memory of lists.
BLOCK = 100_000

_TEXT = "string[pyarrow]"
_NUMERAL = re.compile(rf"[-+]?[.,]?\d([\d.,' ]*\d)?(e[-+]?\d+)?({FLAGS})?")


@dataclass(frozen=True)
class Sheet:
    """The rows that are not empty, numbered from 1, with "" in empty cells.

    A text file also has the number of fields in each row, and its delimiter.
    """

    path: FilePath
    cells: pd.DataFrame
    fields: pd.Series | None = None
    delimiter: str | None = None


def is_numeral(cell: object) -> bool:
    """Whether a cell holds a number, which may have flags after it."""
    if not isinstance(cell, str):
        return isinstance(cell, Number)
    return bool(_NUMERAL.fullmatch(folded(cell[:50])))


def is_value(cell: object) -> bool:
    """Whether a cell holds a number, a date or an age group, rather than words."""
    if not isinstance(cell, str):
        return True
    text = folded(cell[:50])
    if not re.search(r"\d", text) or re.match(r"[xyt]_?\d|age", text):  # names such as y1, age5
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
    cells, fields = _split(text, path, delimiter) or _parsed(text, path, delimiter)
    for name in cells:
        cells[name] = cells[name].str.strip(" \t\n\0")
    kept = (cells != "").any(axis=1).to_numpy(bool)
    return Sheet(path, cells[kept], fields[kept], delimiter)


def cell_sheet(rows: Iterable[Sequence[Any]], path: FilePath) -> Sheet:
    """The rows of a worksheet, whose cells keep their types."""

    def tidy(cell: Any) -> Any:
        if isinstance(cell, str):
            text = cell.replace("_x000D_", "\r")  # how Excel stores a carriage return
            return unicodedata.normalize("NFC", text).strip()
        return "" if cell is None else cell

    def trimmed(row: Sequence[Any]) -> list[Any]:
        cells = [tidy(cell) for cell in row]
        while cells and cells[-1] == "":
            cells.pop()
        return cells

    return Sheet(path, _gathered(map(trimmed, rows), path, object)[0])


def _split(text: str, path: FilePath, delimiter: str) -> tuple[pd.DataFrame, pd.Series] | None:
    """The quick way, if each delimiter parts two fields and each line is a row; else None."""
    if delimiter not in DELIMITERS[:-1]:
        return None
    check_values(text.count("\n"), path)
    whole = pa.array([text.encode(errors="replace")], pa.large_string())
    lines = pc.split_pattern(whole, "\n").flatten()
    if '"' in text:
        field = f'("[^"{delimiter}]*"|[^"{delimiter}]*)'
        if not matches(lines, f"{field}([{delimiter}]{field})*").all():
            return None
        lines = pc.replace_substring(lines, '"', "")
    fields = np.array(pc.count_substring(lines, delimiter)) + 1
    _check_size(len(lines), int(fields.max()), path)
    flat, starts = pc.split_pattern(lines, delimiter).flatten(), np.cumsum(fields) - fields
    columns = {
        k: pd.array(flat.take(pa.array(starts + k, mask=fields <= k)).fill_null(""), _TEXT)
        for k in range(fields.max())
    }
    numbers = np.arange(1, len(lines) + 1)
    return pd.DataFrame(columns, numbers), pd.Series(fields, numbers)


def _parsed(text: str, path: FilePath, delimiter: str) -> tuple[pd.DataFrame, pd.Series]:
    reader = _reader(text, delimiter, strict=True)
    try:
        return _gathered(reader, path, _TEXT)
    except csv.Error as error:
        raise LexisGridError(
            f"Line {reader.line_num} of {path} is not CSV: {error}. A quotation mark may be "
            "missing there or above."
        ) from error


def _check_size(rows: int, width: int, path: FilePath) -> None:
    if width > MAX_COLUMNS:
        raise LexisGridError(f"{path} has a row of {width:,} fields; the limit is {MAX_COLUMNS:,}.")
    check_values(rows * width, path)


def _reader(text: str, delimiter: str, strict: bool = False) -> Any:
    lines: Iterator[str] = TextIOWrapper(BytesIO(text.encode(errors="replace")), "utf-8")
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
    blocks, numbers, fields = [], array("q"), array("q")
    block: list[Sequence[Any]] = []
    width = 0
    for number, row in enumerate(rows, 1):
        if not row:
            continue
        width = max(width, len(row))
        block.append(tuple(row))  # the garbage collector soon stops tracking a tuple of text
        numbers.append(number)
        fields.append(len(row))
        if len(block) * width >= BLOCK:
            _check_size(len(numbers), width, path)
            blocks.append(_padded(block, width, dtype))
            block = []
    _check_size(len(numbers), width, path)
    cells = pd.concat([*blocks, _padded(block, width, dtype)])
    cells = cells.set_axis(np.array(numbers, np.int64))
    return cells.where(cells.notna(), ""), pd.Series(np.array(fields), cells.index)


def _padded(rows: list[Sequence[Any]], width: int, dtype: Any) -> pd.DataFrame:
    full = [row if len(row) == width else [*row, *[""] * (width - len(row))] for row in rows]
    return pd.DataFrame(full, dtype=object).astype(dtype)
