"""The table within a sheet: its row of names and its data, without titles and footnotes."""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from lexisgrid.data.readers.sheets import HEAD, Sheet, is_value
from lexisgrid.data.spellings.words import MISSING, TOTAL, folded
from lexisgrid.engine.arrays import Bools
from lexisgrid.errors import LexisGridError, check_count, listing, warn

# The footer of CDC WONDER, among the longest, has about 70 lines.
MOST_NOTES = 500

_NOTE = re.compile(r"(sources?|notes?|footnotes?)\b|[^:]{2,30}:( |$)|[*†‡#©`]|[(\[]?\w[)\]] ")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-%n]|years?|yrs|days?|months?|date|counts?|number|persons?|person[- ]years"
    r"|[dmy]+([-/.][dmy]+)+|per .*|ages?( groups?)?|period|cohort"
)


@dataclass(frozen=True)
class _Pattern:
    """The columns that most rows of data fill, and those of them that hold values."""

    core: Bools
    valued: Bools


def table_in(sheet: Sheet, header: int | None = None, *, keep_total: bool = False) -> pd.DataFrame:
    """The data under their names, not yet typed. Its attributes keep the `title` and `notes`."""
    cells = sheet.cells
    if len(cells) < 2:
        raise LexisGridError(f"{sheet.path} has no rows under its names.")
    top = cells.head(HEAD).to_numpy(object)
    if header is None:
        pattern = _pattern(top)
        at = _header(sheet, top, pattern)
    else:
        check_count("header", header, 1)
        if header not in cells.index[:-1]:
            raise LexisGridError(f"Row {header} of {sheet.path} is empty, or has no rows under it.")
        at = cells.index.get_loc(header)
        pattern = _pattern(cells.iloc[at : at + HEAD].to_numpy(object))
    names = _names(cells.iloc[max(at - 1, 0) : at + 1].to_numpy(object))
    start = at + 1
    if start < len(cells) - 1 and _is_units(cells.iloc[start].to_numpy(object)):
        start += 1
    end = _end(sheet, start, pattern)
    body = cells.iloc[start:end]
    again = body.iloc[:, 0].to_numpy(object) == cells.iat[at, 0]  # files joined end to end
    again[again] = (body[again].to_numpy(object) == cells.iloc[at].to_numpy(object)).all(axis=1)
    body = body[~again]
    if not len(body):
        raise LexisGridError(f"{sheet.path} has no rows under its names.")
    if sheet.fields is not None:
        names = _checked_fields(sheet, body, names, cells.index[at])
    frame = _named(body if keep_total else _without_total(body, pattern), names, sheet)
    frame.attrs = {"title": _text(cells.iloc[:at]), "notes": _text(cells.iloc[end:])}
    return frame


def _text(cells: pd.DataFrame) -> str:
    return "\n".join(" ".join(str(x) for x in row if x != "") for row in cells.to_numpy(object))


def _values(row: Any) -> Bools:
    return np.array([cell != "" and is_value(cell) for cell in row], bool)


def _pattern(top: Any) -> _Pattern:
    filled = top != ""
    counts = filled.sum(axis=1)
    weight = Counter(counts.tolist())
    usual = max(weight, key=lambda count: (count - 0.9) * weight[count])
    rows = top[counts >= usual][-25:]
    core = (rows != "").mean(axis=0) > 0.5
    values = np.array([_values(row) for row in rows])
    return _Pattern(core, core & (values.mean(axis=0) >= 0.5))


def _is_words(row: Any, pattern: _Pattern) -> bool:
    """Whether a row has words, and no value or mark, where the data have values."""
    cells = [cell for cell in row[pattern.valued] if cell != ""]
    return bool(cells) and not any(is_value(cell) or folded(cell) in MISSING for cell in cells)


def _is_data(row: Any, pattern: _Pattern) -> bool:
    """Whether a row has values, or marks beside them, wherever the data have values."""
    cells = row[pattern.valued]
    marks = np.array([cell != "" and folded(cell) in MISSING for cell in cells], bool)
    return bool(_values(cells).any() and (_values(cells) | marks).all())


def _is_units(row: Any) -> bool:
    cells = [folded(cell) for cell in row if cell != ""]
    return not _values(row).any() and all(_UNIT.fullmatch(cell) for cell in cells)


def _header(sheet: Sheet, top: Any, pattern: _Pattern) -> int:
    """The first row that names every column; the corner of a wide table may be empty."""
    filled, needed = top != "", pattern.core.copy()
    needed[np.argmax(needed)] = needed.sum() == 1
    fitting = filled[:, needed].all(axis=1)
    if sheet.fields is not None:  # a title with delimiters in it may be longer than the rows
        fields = sheet.fields.to_numpy()[: len(top)]
        longest = np.median(fields[fitting]) if fitting.any() else 0
        fitting &= ~filled[:, int(np.ceil(longest)) + 1 :].any(axis=1)
    at = int(np.argmax(fitting))
    for below in range(at + 1, len(top) - 1):  # names may stand under details of the export
        if _values(top[below]).sum() > 1:
            break
        if fitting[below] and _is_words(top[below], pattern) and not _is_units(top[below]):
            above = top[at][filled[at]]
            apart = sheet.cells.index[below] - sheet.cells.index[at] > below - at
            if apart or _NOTE.match(folded(above[0])) or _values(above).any() or below > at + 1:
                at = below
            elif len(set(above)) < len(above):
                return below
    if _is_data(top[at], pattern):
        # This row is like the data, so the names lack a column, or the file has none.
        for above in range(at - 1, -1, -1):
            if 2 * filled[above].sum() >= pattern.core.sum() and _is_words(top[above], pattern):
                return above
        if not (filled[at] & ~_values(top[at])).any() and filled[at, 0]:
            raise LexisGridError(
                f"{sheet.path} has no row of names: row {sheet.cells.index[at]} holds values. Add "
                "one, or give its number as header= (--header)."
            )
    return at


def _names(rows: Any) -> list[str]:
    """The last row's names. Those that repeat take the group's name from the row above."""

    def name(cell: Any) -> str:
        if isinstance(cell, datetime):
            return cell.date().isoformat()
        return f"{cell:.15g}" if isinstance(cell, float) else " ".join(str(cell).split())

    names = [name(cell) for cell in rows[-1]]
    groups = pd.Series([name(cell) or None for cell in rows[0]], dtype=object).ffill()
    times = Counter(names)
    if len(rows) == 1 or groups.nunique() < 2:
        return names
    return [
        f"{group} {own}" if own and times[own] > 1 and isinstance(group, str) else own
        for group, own in zip(groups, names, strict=True)
    ]


def _end(sheet: Sheet, start: int, pattern: _Pattern) -> int:
    """Where the footnotes begin."""
    end = len(sheet.cells)
    while end > start and pattern.core.sum() > 1 and _is_note(sheet, end - 1, start, pattern):
        end -= 1
        if len(sheet.cells) - end > MOST_NOTES:  # these are data, for their use to judge
            return len(sheet.cells)
    return end


def _is_note(sheet: Sheet, at: int, start: int, pattern: _Pattern) -> bool:
    """Whether a row with only notes below it is one too. In doubt, it is data."""
    row, lines = sheet.cells.iloc[at].to_numpy(object), sheet.cells.index
    filled = np.flatnonzero(row != "")
    first = row[filled[0]]
    if is_value(first) or TOTAL.fullmatch(folded(first)):
        return False
    misplaced, marked = pattern.valued[filled[0]], bool(_NOTE.match(folded(first)))
    if filled.size == 1:
        apart = lines[at] > lines[at - 1] + 1 or at < len(lines) - 1
        return bool(misplaced or apart or not first.isalnum())
    if not _values(row).any():
        return marked or bool(" " in first and (misplaced or _is_words(row, pattern)))
    # A note with a comma and a year in it falls into several fields.
    ragged = sheet.fields is not None and sheet.fields.iloc[at] != sheet.fields.iloc[start]
    return marked and bool(ragged or (misplaced and _values(row).sum() == 1))


def _checked_fields(sheet: Sheet, body: pd.DataFrame, names: list[str], line: int) -> list[str]:
    """Refuse rows of another length than the names, whose values may lie in wrong columns."""
    assert sheet.fields is not None
    own, fields = int(sheet.fields[line]), sheet.fields[body.index].to_numpy()
    counting = (cell == str(k) for k, cell in enumerate(body.iloc[:, 0], 1))
    if (fields == own + 1).all() and len(body) > 2 and all(counting):
        return ["", *names[:-1]]  # R's write.table gives its row numbers no name
    named = max((k for k, name in enumerate(names, 1) if name), default=0)
    usual = max(int(np.bincount(fields).argmax()), named)
    wrong = ~np.isin(fields, [named, own, usual]) | (body.iloc[:, own:] != "").any(axis=1)
    if wrong.any():
        hint = " A number with a comma needs quotes around it." if sheet.delimiter == "," else ""
        raise LexisGridError(
            f"Line {listing(body.index[wrong.to_numpy(bool)])} of {sheet.path} does not have the "
            f"{own} fields that line {line} has; expected a row of names and then only data.{hint}"
        )
    return names


def _without_total(body: pd.DataFrame, pattern: _Pattern) -> pd.DataFrame:
    """Leave out a last row that sums the others. A stratum named Total fills all its labels."""
    row = body.iloc[-1].to_numpy(object)
    said = [k for k, cell in enumerate(row) if TOTAL.fullmatch(folded(cell))]
    if len(body) > 1 and said and (pattern.valued[said].any() or (row[pattern.core] == "").any()):
        warn(f"Row {body.index[-1]} is a total of the rows above it, and is left out.")
        return body.iloc[:-1]
    return body


def _named(body: pd.DataFrame, names: list[str], sheet: Sheet) -> pd.DataFrame:
    used = [k for k, name in enumerate(names) if name or (body.iloc[:, k] != "").any()]
    final = [names[k] or f"column {k + 1}" for k in used]
    if twice := [name for name, count in Counter(final).items() if count > 1]:
        raise LexisGridError(f"{sheet.path} has more than one column named {listing(twice)}.")
    return body.iloc[:, used].set_axis(final, axis=1)
