"""The commands that summarise a table or a saved fit."""

from typing import Any

import lexisgrid as lg
from lexisgrid.cli import options as declared
from lexisgrid.cli.program import reads_data
from lexisgrid.cli.sections import (
    Decorator,
    choice,
    section,
    several,
    value,
)

RANGE = ("along", "start", "end", "level")

_FROM = {
    "--along": ("Follow cohorts, or take each period's rates.", choice(["cohort", "period"])),
    **declared.FIRST_AGE,
    **declared.LEVEL,
}
life_table_options = section(
    "The life tables",
    {
        "--method": (
            "A constant hazard in each age group (the default), or the rules of the Human "
            "Mortality Database for infants and the oldest ages.",
            choice(["constant", "hmd"], "constant"),
        ),
        "--sex": (
            "For hmd: female, male or total; or what a label means, as 1=male, repeatable.",
            several("[LABEL=]SEX"),
        ),
        **_FROM,
        "--end": ("The last age; inf lets the last hazard go on.", value("AGE", type=float)),
    },
)
standardization_options = section(
    "The rates",
    {
        "--standard": (
            "who, segi, european, or a file with two columns: age groups and weights.",
            value("NAME|FILE", default="who", show_default=True),
        ),
        **_FROM,
        "--end": ("The last age, for a truncated rate.", value("AGE", type=float)),
        "--conf-type": (
            "The confidence interval; by default gamma below 100 events, and else log.",
            choice(["gamma", "log", "sqrt", "plain"]),
        ),
    },
)
incidence_options = section(
    "The risks",
    _FROM | {"--times": ("The ages to report at, as 50:80:10 or 75,inf.", several("AGES"))},
)
reference_options = section(
    "The reference population",
    declared.REFERENCE
    | {
        "--match": (
            "A column of both files whose levels have their own rates, but no ratio of their own "
            "as those of --by have; repeatable.",
            several("COLUMN"),
        ),
        **declared.LEVEL,
    },
)


def _output(name: str) -> Decorator:
    return declared.output(f"A .csv or .nc file, or a folder for {name}.csv, .nc and .png.")


@reads_data(life_table_options, declared.maps, _output("life_table"))
def life_table(**options: Any) -> None:
    """Make life tables, from counts, from records or from a saved fit.

    \b
    lexisgrid life-table Deaths_1x1.txt Exposures_1x1.txt --method hmd --out results
    lexisgrid life-table results/fit.nc --start 60 --end inf --out lives.csv
    """
    from lexisgrid.cli import outputs
    from lexisgrid.cli.inputs import data, model

    outputs.check_out(options, outputs.files_of("life_table"))
    rates = data.rates_of(options)
    settings = {name: options[name] for name in (*RANGE, "method")}
    result = lg.life_table(rates, sex=model.parsed_sex(options["sex"], rates), **settings)
    outputs.report(result, options["out"], **outputs.shapes_of(options))


@reads_data(standardization_options, declared.maps, _output("standardized"))
def standardize(**options: Any) -> None:
    """Compute directly age-standardised rates, from counts, from records or from a saved fit.

    \b
    lexisgrid standardize counts.csv --age A --period P --events D --exposure Y \\
        --open-age --standard segi --out results
    """
    from lexisgrid.cli import outputs
    from lexisgrid.cli.inputs import data, model

    outputs.check_out(options, outputs.files_of("standardized"))
    rates = data.rates_of(options)
    standard = model.standard_of(options)
    settings = {name: options[name] for name in (*RANGE, "conf_type")}
    result = outputs.per_100000(lg.standardize(rates, standard, **settings))
    outputs.report(result, options["out"], **outputs.shapes_of(options))


@reads_data(incidence_options, _output("cumulative_incidence"))
def incidence(**options: Any) -> None:
    """Compute the cumulative incidence of competing causes, from records, counts or a saved fit.

    \b
    lexisgrid incidence people.csv --entry-age agein --exit-age ageout --event icd \\
        --cause lung=162,163 --cause other=... --start 40 --out results
    """
    from lexisgrid.cli import outputs
    from lexisgrid.cli.inputs import cells, data

    outputs.check_out(options, outputs.files_of("cumulative_incidence"))
    rates = data.rates_of(options)
    settings = {name: options[name] for name in ("along", "start", "level")}
    times = cells.parsed_breaks(",".join(options["times"])) if options["times"] else None
    result = lg.cumulative_incidence(rates, times=times, **settings)
    outputs.report(result, options["out"])


@reads_data(reference_options, declared.maps, _output("smr"))
def smr(**options: Any) -> None:
    """Compare observed events with those expected at a reference population's rates.

    There is a ratio for each level of --by, and for each interval of the breaks that are given.
    The expected events are always counted in the finest cells: for records, the reference's.

    \b
    lexisgrid smr people.csv --birth dob --entry doe --exit dox --event dead --by sex \\
        --reference Deaths_1x1.txt --age-breaks 0,50,70,inf --out results
    """
    from lexisgrid.cli import outputs
    from lexisgrid.cli.inputs import reference

    outputs.check_out(options, outputs.files_of("smr"))
    table, population, groups = reference.smr_arguments(options)
    result = lg.smr(table, population, groups, level=options["level"])
    outputs.report(result, options["out"], **outputs.shapes_of(options))
