"""The command for net survival."""

from typing import Any

import lexisgrid as lg
from lexisgrid.cli import options as declared
from lexisgrid.cli.program import main
from lexisgrid.cli.sections import (
    choice,
    section,
    several,
    value,
)

ESTIMATE = ("method", "level", "conf_type")

population_options = section(
    "The population's mortality",
    declared.REFERENCE
    | {
        "--match": (
            "A further column of both files whose levels have their own rates; repeatable.",
            several("COLUMN"),
        ),
    },
)
net_survival_options = section(
    "The estimate",
    {
        "--times": ("Years since diagnosis, as 1,5,10; by default each month.", several("YEARS")),
        "--method": (
            "pohar-perme (the default) is unbiased; ederer2 varies less.",
            choice(["pohar-perme", "ederer2"], "pohar-perme"),
        ),
        "--window": (
            "For a period analysis, the calendar time that counts: 2005:2010 is the five years "
            "from 2005 to 2009.",
            value("START:END"),
        ),
        "--standard": (
            "Standardise by the age at diagnosis: icss1, icss2, icss3, or a file with two "
            "columns, of age groups and weights.",
            value("NAME|FILE"),
        ),
        "--conf-type": (
            "The confidence interval; by default gamma below 100 deaths, and else log-log.",
            choice(["log-log", "log", "plain", "logit", "arcsin", "sqrt", "gamma"]),
        ),
        **declared.LEVEL,
    },
)


@main.command(epilog="FILE has a row for each patient, in any format that the other commands read.")
@declared.file
@net_survival_options
@population_options
@declared.output("A .csv or .nc file, or a folder for net_survival.csv, .nc and .png.")
@declared.patients
@declared.reading
def net_survival(**given: Any) -> None:
    """Estimate net (relative) survival from patients' records and a population's mortality.

    Time runs from the diagnosis, which is --entry unless you give --onset. The population's rates
    are matched by age, by date, and by sex if both files have that column.

    \b
    lexisgrid net-survival patients.csv --birth born --entry diagnosed --exit left --event dead \\
        --reference Deaths_1x1.txt --by sex --times 1,5,10 --standard icss1 --out results
    """
    from lexisgrid.cli import outputs
    from lexisgrid.cli.inputs import cells, data, model, reference
    from lexisgrid.data.tables.standards import SURVIVAL_STANDARDS

    options = declared.with_unset(given)
    outputs.check_out(options, outputs.files_of("net_survival"))
    records = data.records_of(options)
    population = reference.reference_of(options, [*options["by"], *options["match"]])
    result = lg.net_survival(
        records,
        population,
        cells.parsed_breaks(",".join(given["times"])) if given["times"] else None,
        list(options["by"]),
        period=cells.parsed_window(given["window"]) if given["window"] else None,
        standard=model.standard_of(options, SURVIVAL_STANDARDS) if given["standard"] else None,
        **{name: options[name] for name in ESTIMATE},
    )
    outputs.report(result, options["out"])
