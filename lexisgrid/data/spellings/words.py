"""The words that stand in for values, and text in a form that can be compared."""

import re
import unicodedata

import numpy as np
import pandas as pd

from lexisgrid.engine.arrays import Bools

# In any column these mean that there is no value: nothing, and what R and pandas write.
EMPTY = ("", "NA", "NaN")
SUPPRESSED = ("suppressed", "confidential")
# Among numbers or dates, so do these. A dash is absent: statistical offices print it for zero.
MISSING = (
    *("", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "\\n", "missing"),
    *(".", "..", "...", "…", ":", "not applicable", "not available", *SUPPRESSED),
)
TOTAL = re.compile(
    r"((grand |sub-? ?)?totals?|totale|sum|all|overall|i alt|insgesamt|gesamt)"
    r"([ ,]+(all )?(ages?|years?|periods?|cohorts?|age groups?))?:?|both( sexes)?"
)
UNKNOWN = re.compile(r"(age )?(unknown|unk|ns|not (stated|known|specified)|unspecified)( age)?")

_PLAIN = str.maketrans(
    dict.fromkeys("‐‑‒–—−", "-") | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}
)


def folded(text: object) -> str:
    """Text in small letters, with single spaces, plain dashes and no full-width characters."""
    return " ".join(unicodedata.normalize("NFC", str(text)).translate(_PLAIN).casefold().split())


def name_key(name: object) -> str:
    """What is left of a column's name once case and spacing do not count."""
    return folded(str(name).replace("_", " ").replace("\ufeff", ""))


def text_of(values: pd.Series) -> pd.Series:
    """The entries that are text, trimmed, and missing values in place of all others."""
    if not isinstance(values.dtype, pd.StringDtype):
        values = values.astype(object)
        values = values.where(values.map(type).isin([str, np.str_]).to_numpy())
    return values.astype("string[pyarrow]").str.strip()


def is_missing(values: pd.Series) -> Bools:
    """Whether each entry is missing, or is a mark that says so."""
    absent = values.isna().to_numpy()
    if values.dtype.kind in "fiubmMc":
        return np.asarray(absent)
    return np.asarray(absent | text_of(values).str.lower().isin(MISSING).to_numpy(bool))
