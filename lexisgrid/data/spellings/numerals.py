"""Numbers with a decimal point or comma, and with separators between thousands."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lexisgrid.data.spellings.words import SUPPRESSED, folded, text_of
from lexisgrid.engine.arrays import Bools, Floats
from lexisgrid.errors import warn

_SPACERS = " '’"
_FORMS = {
    mark: rf"[-+]?(([0-9]+|[1-9][0-9]{{0,2}}(([{other}][0-9]{{3}})+|([{_SPACERS}][0-9]{{3}})+))"
    rf"([{mark}][0-9]*)?|[{mark}][0-9]+)([eE][-+]?[0-9]+)?"
    for mark, other in (".,", ",.")
}


@dataclass(frozen=True)
class Readings:
    """A column's numbers under each decimal mark, with NaN where an entry is none."""

    under: dict[str, Floats]

    @property
    def readable(self) -> Bools:
        """Whether each entry is a number under either mark."""
        return ~(np.isnan(self.under["."]) & np.isnan(self.under[","]))

    @property
    def doubtful(self) -> Bools:
        """Whether each entry is another number under each mark, as 1,234 is."""
        return np.asarray((self.under["."] < self.under[","]) | (self.under["."] > self.under[","]))

    @property
    def mark(self) -> str | None:
        """The mark that reads more of the entries, if one does."""
        point, comma = (np.isnan(self.under[mark]).sum() for mark in ".,")
        return None if point == comma else "." if point < comma else ","


def readings(values: pd.Series) -> Readings:
    """Read a column of text, or of text among numbers, in both ways."""
    text = text_of(values)
    written = text.notna().to_numpy()
    given = np.full(len(values), np.nan)
    if not isinstance(values.dtype, pd.StringDtype) and not written.all():
        others = pd.to_numeric(values[~written].astype(object), errors="coerce")
        given[~written] = others.to_numpy(dtype=np.float64, na_value=np.nan)
    unusual = text.str.contains("[^ -~]", na=False).to_numpy(bool)
    text[unusual] = [folded(entry) for entry in text[unusual]]
    under = {}
    for mark, other in (".,", ",."):
        fits = text.str.fullmatch(_FORMS[mark], na=False).to_numpy(bool)
        digits = text[fits].str.replace(f"[{other}{_SPACERS}]", "", regex=True)
        under[mark] = given.copy()
        under[mark][fits] = digits.str.replace(",", ".").astype("float64[pyarrow]").to_numpy(float)
    return Readings(under)


def report_suppressed(values: pd.Series) -> None:
    """Warn of the counts that a column marks as withheld."""
    if count := int(text_of(values).str.lower().isin(SUPPRESSED).sum()):
        warn(
            f"{count:,} values of {values.name!r} are suppressed, and are taken as missing, not "
            "as zero. Suppressed counts are small ones, so leaving them out biases rates upwards."
        )
