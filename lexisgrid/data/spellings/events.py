"""The codes that say whether follow-up ended in the event."""

from lexisgrid.data.spellings.words import folded

_EVENT = ("1", "true", "t", "yes", "y", "dead", "died", "death", "deceased", "event", "failed")
_NONE = ("0", "false", "f", "no", "n", "alive", "living", "survived", "censored", "no event")
MEANINGS = dict.fromkeys((*_EVENT, "ja", "oui", "si", "sí", "wahr", "vrai"), True) | dict.fromkeys(
    (*_NONE, "nein", "nej", "nee", "non", "falsch", "faux"), False
)


def code_of(entry: object) -> str:
    """A code in one spelling, such that 2, 2.0 and " 2" agree, and "Dead" and "dead"."""
    text = folded(entry)
    try:
        return f"{float(text.replace(',', '.')):.15g}"
    except ValueError:
        return text
