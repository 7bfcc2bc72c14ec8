"""Age groups and periods: 40, 40-44, 40 to 44 years, 85+, <1, [40,45), 1990-94."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from math import floor, inf, isfinite, isnan, nan
from numbers import Real

from lexisgrid.data.spellings.words import folded

_NUMBER = r"(\d{1,8}(?:[.,]\d+)?)"
# Words that add nothing, and the prefixes of R's names (X1990) and of Eurostat's (Y15-19).
_FILLER = re.compile(
    r"^[xy]_?(?=\d|lt|ge)|(?<![a-z])(years?|yrs?|y|old|of age|aged?|ages|jahre?|ans?|år|años?)"
    r"(?![a-z])\.?"
)
_FORMS = {
    kind: re.compile(form.replace("N", _NUMBER), re.ASCII)
    for kind, form in {
        "point": r"(?!\d+,\d{3}$)(-?\d{1,8}(?:[.,]\d+)?)",  # 1,990 may be a year
        "range": r"N ?(?:-+|to|through|bis|à|_|/|\.\.) ?N",
        "until": r"N ?(?:-|to|bis) ?(?:<|under|unter|less than) ?N",
        "brackets": r"[\[(\]] ?(-?[\d.]{1,12}) ?[,;-] ?([\d.]{1,12}|inf) ?([\])\[])",
        "from": r"N ?(?:\+|plus|-|(?:and|or|&) (?:over|older|above|more|up|later)|und mehr|et plus)"
        r"|(?:>=|≥|ge) ?N",
        "over": r"(?:>|over|above) ?N",
        "under": r"(?:<|under|unter|less than|below|lt) ?N",
        "up to": r"(?:<=|≤) ?N|N (?:and|or) (?:under|younger|less)",
    }.items()
}


@dataclass(frozen=True)
class Label:
    """What a label says. `upper` is NaN if it gives none, and −inf is no `lower`.

    In a "range" such as 40-44 the upper number may be the last year or the next limit, and
    "over" 84 may start at 84 or 85: the neighbours settle both.
    """

    lower: float
    upper: float = nan
    kind: str = "exact"


def label_of(entry: object) -> Label | None:
    """The interval that an entry names, if it names one."""
    if isinstance(entry, Real):
        return Label(float(entry)) if isfinite(entry) else None
    text = " ".join(_FILLER.sub(" ", folded(entry)).split())
    for kind, form in _FORMS.items():
        if found := form.fullmatch(text):
            try:
                return _label(kind, [part for part in found.groups() if part])
            except ValueError:
                return None
    return None


def _label(kind: str, parts: list[str]) -> Label | None:
    first, last = (float(part.replace(",", ".")) for part in (parts[0], parts[:2][-1]))
    if kind == "range" and len(parts[0]) == 4 and len(parts[1]) == 2:
        last = first + (last - first) % 100
    if kind == "brackets":
        kind = "range" if parts[2] == "]" and isfinite(last) else "until"
    if last < first or (kind == "until" and last == first):
        return None
    return {
        "point": Label(first),
        "range": Label(first, last, "range"),
        "until": Label(first, last),
        "from": Label(first, inf),
        "over": Label(first, inf, "over"),
        "under": Label(-inf, first),
        "up to": Label(-inf, first + 1),
    }[kind]


def settled(labels: Iterable[Label]) -> dict[Label, tuple[float, float]]:
    """The lower and upper limit of each of a column's labels, in the light of the others."""
    ordered = sorted(set(labels), key=lambda label: label.lower)
    starts = {label.lower for label in ordered if label.kind != "over"}
    limits: dict[Label, tuple[float, float]] = {}
    touching, below = False, (nan, nan)
    for label in ordered:
        lower, upper = label.lower, label.upper
        if label.kind == "range":
            if upper in starts or floor(upper) + 1 in starts:
                touching = upper in starts and upper > lower
            exact = touching or 0 < upper % 1 < 0.85  # 44.9 stands for 44, as the last year
            if upper == lower or not exact:
                upper = floor(upper) + 1
        elif label.kind == "over" and (lower + 1 == below[1] or lower == below[0]):
            lower += 1
        limits[label] = below = lower, upper
    return limits


def clash(limits: Iterable[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    """Two of these intervals that overlap, or nothing if none do."""
    ordered = sorted(set(limits), key=lambda pair: (pair[0], 0 if isnan(pair[1]) else pair[1]))
    return next(((a, b) for a, b in pairwise(ordered) if a[1] > b[0]), ())
