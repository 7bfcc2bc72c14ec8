"""The columns that need no option, because they have their usual names.

A column is taken only where the options that were given do not describe the file in full.
"""

import re
from collections.abc import Collection, Sequence

import click
import pandas as pd

from lexisgrid.cli.options import AXES, COUNT_COLUMNS, RECORD_COLUMNS
from lexisgrid.cli.sections import Options, flag
from lexisgrid.data.columns import column, is_dates
from lexisgrid.data.files.headers import YEARS
from lexisgrid.data.spellings.words import name_key
from lexisgrid.data.tables.axes import totals_and_unknowns
from lexisgrid.errors import LexisGridError, listing
from lexisgrid.labels import names_sexes

_PEOPLE = (
    r"(mid ?year |mean )?(pop|populations?)|people|persons|bevölkerung|einwohner|poblaci[oó]n"
    r"|befolkning"
)
# For each option, the names of its column, in small letters and with spaces between their words.
USUAL_NAMES = {
    "events": r"((number|no|n) (of )?)?(events?|cases?|deaths?)( counts?)?|counts?|obs|observed"
    r"|births|(sterbe|todes)?fälle|cas|décès|casos|defunciones|døde",
    "exposure": rf"exposures?|person ?(years?|time)( at risk)?|py(ea)?r?s?|risk ?time|expected"
    rf"|(population )?at risk|personenjahre|{_PEOPLE}",
    "age": r"ages?( ?(groups?|grp|gr|band|class|cat|category|years|in years))?"
    r"|age at (death|diagnosis)|alter|altersgruppe|âge|edad|alder|ålder",
    "period": r"(calendar )?(years?|period)|yr|per|year of (death|diagnosis)"
    r"|(death|diagnosis) year|jahr|année|año|år",
    "cohort": r"(birth )?cohort|year of birth|birth ?year|yob",
    "duration": r"duration|(years|time) since (onset|diagnosis)",
    "birth": r"birth|born|dob|dobth|birth ?(date|day|year)|(date|year) (of )?birth|yob",
    "entry": r"entry|doe|(entry|start|diagnosis) ?date|date (of )?(entry|diagnosis)|dodx",
    "exit": r"exit|dox|(exit|end) ?date|date (of )?exit|end of follow ?up",
    "entry_age": r"entry ?age|age (at )?entry|age ?in",
    "exit_age": r"exit ?age|age (at )?exit|age ?out",
    "event": r"event|dead|died|death|(vital )?status|fail|dod|dodth|death ?date|date (of )?death",
    "rate": r"(age )?((standardi[sz]ed|adjusted|crude) )?rate|asr",
    "se": r"se|(standard|std) ?err(or)?",
}
# The letters of R's package Epi. They count only beside its D and Y, as Y alone may be a year.
EPI_NAMES = {"events": "d", "exposure": "y", "age": "a", "period": "p", "cohort": "c"}


def candidates(frame: pd.DataFrame, option: str) -> list[str]:
    """The columns that have a usual name for this option."""
    words = {str(name): " ".join(re.findall(r"\w+", name_key(name))) for name in frame.columns}
    found = [name for name, text in words.items() if re.fullmatch(USUAL_NAMES[option], text)]
    letters = {text: name for name, text in words.items()}
    if {"d", "y"} <= set(letters) and not frame[letters["y"]].isin(YEARS).all():
        found += [name for name, text in words.items() if text == EPI_NAMES.get(option)]
    return found


def usual_column(
    frame: pd.DataFrame, option: str, used: Collection[str] = (), prefix: str = ""
) -> str | None:
    """The one column of a usual name for this option, other than those already `used`."""
    taken = set(map(name_key, used))
    found = [name for name in candidates(frame, option) if name_key(name) not in taken]
    if len(found) > 1:
        raise LexisGridError(
            f"The columns {' and '.join(map(repr, found))} could each be {flag(prefix + option)}. "
            f"Say which, as in {_as_typed(prefix + option, found[0])}."
        )
    return next(iter(found), None)


def usual_columns(
    options: Options, frames: Sequence[pd.DataFrame], strata: list[str], prefix: str = ""
) -> Options:
    """The further options that the names of the columns stand for.

    `frames` are the rows of the file, and of the exposure's if that is apart. Messages put the
    `prefix` before each option.
    """
    counts, records = (any(options[x] for x in names) for names in (COUNT_COLUMNS, RECORD_COLUMNS))
    if counts and records:
        return {}
    if not (counts or records) and len(frames) == 1:
        exits = candidates(frames[0], "exit") + candidates(frames[0], "exit_age")
        if exits and (exposures := candidates(frames[0], "exposure")):
            raise LexisGridError(
                f"The rows could be counts with the exposure {exposures[0]!r}, or people with the "
                f"exit {exits[0]!r}. Say which with {flag(prefix + 'exposure')}, or with --event."
            )
        records = bool(exits)
    if records:
        return _of_records(options, frames[0], strata)
    return _of_counts(options, frames, strata, prefix)


def say_taken(path: object, taken: Options, stocks: object = True, prefix: str = "") -> None:
    """Print the options that the columns' names stood for, as they would be typed."""
    if not taken:
        return
    typed = [_as_typed(prefix + option, name) for option, name in taken.items() if option != "by"]
    typed += [_as_typed("by", taken["by"][-1])] if "by" in taken and not prefix else []
    click.echo(f"From the names of the columns in {path}: {' '.join(typed)}")
    if not stocks and re.fullmatch(_PEOPLE, name_key(taken.get("exposure", ""))):
        click.echo(
            f"{taken['exposure']!r} is taken as person-years. If it is a head count, give --stocks."
        )


def _as_typed(option: str, name: str) -> str:
    return f'{flag(option)} "{name}"' if re.search(r"[^\w.-]", name) else f"{flag(option)} {name}"


def _of_counts(
    options: Options, frames: Sequence[pd.DataFrame], strata: list[str], prefix: str
) -> Options:
    rows = frames[0]
    named = {option: options[option] for option in COUNT_COLUMNS if options[option]}
    taken: Options = {}

    def labels() -> list[str]:
        scales = (name for x, name in (named | taken).items() if x in (*AXES, "duration"))
        return [*scales, *strata, *taken.get("by", ())]

    def take(option: str, frame: pd.DataFrame = rows) -> None:
        used = [*named.values(), *labels()]
        if option not in named and (name := usual_column(frame, option, used, prefix)):
            taken[option] = name

    if {"events", "exposure"} <= set(named) and labels() and not _repeats(rows, labels()):
        return {}
    take("events")
    take("exposure", frames[-1])
    if not {"events", "exposure"} <= {*named, *taken}:
        return {}
    for axis in AXES:
        if len({*named, *taken} & {*AXES}) < 2:
            take(axis)
    # Further columns are taken only if they tell rows apart. A user who has named all the others
    # is asked about the sexes too.
    sexes = [str(name) for name in rows.columns if names_sexes(name)]
    if taken and len(sexes) == 1 and _tells_apart(rows, labels(), sexes[0]):
        taken["by"] = (*options["by"], sexes[0])
    for option in ("cohort", "duration"):
        if any(_tells_apart(rows, labels(), name) for name in candidates(rows, option)):
            take(option)
    return taken


def _repeats(rows: pd.DataFrame, labels: list[str]) -> int:
    """How many rows have the labels of an earlier one, not counting totals and unknown ages."""
    if not labels:
        return len(rows) - 1
    columns = pd.DataFrame(dict(enumerate(column(rows, name) for name in labels))).dropna()
    for place in columns:
        total, unknown = totals_and_unknowns(columns[place])
        columns = columns if (total | unknown).all() else columns[~total & ~unknown]
    return int(columns.duplicated().sum())


def _tells_apart(rows: pd.DataFrame, labels: list[str], name: str) -> bool:
    def groups(names: list[str]) -> int:
        keys = [column(rows, x) for x in names]
        return int(rows.groupby(keys, dropna=False, observed=True).ngroups) if keys else 1

    return groups([*labels, name]) > groups(labels)


def _of_records(options: Options, rows: pd.DataFrame, strata: list[str]) -> Options:
    named = {option: options[option] for option in RECORD_COLUMNS if options[option]}
    if "event" in named and {"exit", "exit_age"} & set(named):
        return {}
    taken: Options = {}
    for choices in (["birth"], ["exit", "exit_age"], ["entry", "entry_age"], ["event"]):
        # Without a birth, the entry and the exit are both dates or both ages.
        if choices[0] == "entry" and "exit_age" in named | taken:
            choices.reverse()
        for option in choices:
            used = [*named.values(), *taken.values(), *strata]
            if not {*choices} & {*named, *taken} and (name := usual_column(rows, option, used)):
                taken[option] = name
    known = named | taken
    if "event" not in known or not {"exit", "exit_age"} & set(known):
        return {}
    if not {"entry", "entry_age"} & set(known):
        _refuse_doubtful_entry(rows, [*known.values(), *strata])
    return taken


def _refuse_doubtful_entry(rows: pd.DataFrame, used: list[str]) -> None:
    """Follow-up from birth would give too low rates, if another column holds its true start."""
    times = [
        repr(name)
        for name, values in rows.items()
        if name_key(name) not in map(name_key, used)
        and not re.search(r"\bid\b|^column \d", name_key(name))
        and (is_dates(values) or (values.dtype.kind in "fiu" and values.max() > 2))
    ]
    if times:
        raise LexisGridError(
            f"No column has a usual name for the entry, but {listing(times)} could hold it. Name "
            "it with --entry or --entry-age. To follow everyone from birth, name --birth, --exit "
            "and --event yourself."
        )
