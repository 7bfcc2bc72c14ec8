"""The commands that describe a trend and explain a change."""

from typing import Any

import lexisgrid as lg
from lexisgrid.cli import options as declared
from lexisgrid.cli.program import reads_data
from lexisgrid.cli.sections import (
    SWITCH,
    choice,
    section,
    several,
    value,
    with_default,
)

SETTINGS = (
    *("select", "max_joinpoints", "joinpoints", "start", "end", "conf_type", "level"),
    *("min_end", "min_between", "permutations", "draws", "seed", "n_jobs"),
)

joinpoint_options = section(
    "The trend",
    {
        "--rate": ("The column of rates, if the file has those and no counts.", value("COLUMN")),
        "--se": ("That of their standard errors, if it is not named se.", value("COLUMN")),
        "--unweighted": ("Give every rate the same weight.", SWITCH),
        "--standard": (
            "For counts: who (the default), segi, european, or a file of age groups and weights.",
            value("NAME|FILE"),
        ),
        **declared.FIRST_AGE,
        "--end": ("The last age, for a truncated rate.", value("AGE", type=float)),
        "--select": (
            "What chooses the number of joinpoints; by default the weighted BIC.",
            choice(["wbic", "bic", "bic3", "permutation"], "wbic"),
        ),
        "--max-joinpoints": (
            "By default one for every five years after the first two, and five at most.",
            value("N", type=int),
        ),
        "--joinpoints": (
            "Fix their number. 0 gives the estimated annual percent change (EAPC).",
            value("N", type=int),
        ),
        "--exclude": ("Years to leave out, such as 2020; repeatable.", several("YEARS")),
        "--steps --step": (
            "The first year after a break of coding, where the level may change; repeatable.",
            several("YEARS"),
        ),
        "--average-over": (
            "Further years to give the average change of, as 2010:2019; repeatable.",
            several("FIRST:LAST"),
        ),
        "--conf-type": (
            "The confidence intervals: parametric (the default), or by resampling.",
            choice(["parametric", "empirical"], "parametric"),
        ),
        **declared.LEVEL,
        "--min-end": ("The fewest years beyond the outer joinpoints.", with_default(2)),
        "--min-between": ("The fewest years between two joinpoints.", with_default(2)),
        "--permutations": ("The number in each permutation test.", with_default(4499)),
        "--draws": ("The number of resamples for empirical intervals.", with_default(5001)),
        **declared.SEED,
        **declared.JOBS,
    },
)
change_options = section(
    "The change",
    {
        "--from first": (
            "The first period, such as 1990, or the first label of a stratum.",
            value("LABEL", required=True),
        ),
        "--to last": ("The last period, or the other label.", value("LABEL", required=True)),
        "--measure": (
            "What changed; by default the number of events.",
            choice(["events", "crude-rate", "life-expectancy"], "events"),
        ),
        "--between": ("The column of the two labels, if several have them.", value("COLUMN")),
        **declared.FIRST_AGE,
        "--end": (
            "The last age; for life expectancy, inf lets the last hazard go on.",
            value("AGE", type=float),
        ),
        **declared.LEVEL,
    },
)


@reads_data(
    joinpoint_options,
    declared.output("A .csv or .nc file, or a folder for joinpoint.csv, averages.csv and more."),
)
def joinpoint(**options: Any) -> None:
    """Find where the trend of a rate turns, and its annual percent change in between.

    The file may hold a rate for each year, with or without standard errors. Counts and records are
    standardised first.

    \b
    lexisgrid joinpoint rates.csv --period year --rate asr --se se --by sex --out results
    lexisgrid joinpoint counts.csv --age A --period P --events D --exposure Y --open-age \\
        --standard segi --exclude 2020 --average-over 2010:2019 --out results
    """
    from lexisgrid.cli import outputs
    from lexisgrid.cli.inputs import trends

    outputs.check_out(options, outputs.TREND_FILES)
    settings = {name: options[name] for name in SETTINGS}
    result = lg.joinpoint(**trends.trend_arguments(options), **settings)
    outputs.report_trend(result, options["out"])


@reads_data(
    change_options,
    declared.output("A .csv or .nc file, or a folder for change.csv, .nc and .png."),
)
def explain_change(**options: Any) -> None:
    """Divide a change in cases among population, ageing and rates, or one in life expectancy.

    The file may hold counts or records, or a saved fit or projection.

    \b
    lexisgrid explain-change counts.csv --age A --period P --events D --exposure Y \\
        --from 1990 --to 2019 --out results
    lexisgrid explain-change Deaths_1x1.txt --keep period=2019 --from male --to female \\
        --measure life-expectancy --end inf --out results
    """
    from lexisgrid.cli import outputs
    from lexisgrid.cli.inputs import data

    outputs.check_out(options, outputs.files_of("change"))
    settings = {
        name: options[name] for name in ("first", "last", "between", "start", "end", "level")
    }
    measure = options["measure"].replace("-", "_")
    result = lg.explain_change(data.rates_of(options), measure=measure, **settings)
    outputs.report(result, options["out"])
