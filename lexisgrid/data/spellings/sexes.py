"""The labels of the sexes. Numbers are not among them, as registers differ on which is 1."""

from lexisgrid.data.spellings.words import TOTAL, folded

SEXES = ("female", "male", "total")
_WORDS = {
    "female": ("f", "w", "females", "woman", "women", "femmes", "frauen", "weiblich", "kvinder"),
    "male": ("m", "males", "man", "men", "hommes", "männer", "männlich", "mænd"),
    "total": ("t",),
}


def sex_of(label: object) -> str | None:
    """The one of SEXES that a label names, if it names one."""
    word = "total" if TOTAL.fullmatch(folded(label)) else folded(label)
    return next((sex for sex in SEXES if word == sex or word in _WORDS[sex]), None)
