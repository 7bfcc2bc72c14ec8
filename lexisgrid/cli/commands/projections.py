"""The commands that project a table, test such projections, and give the excess over them."""

from typing import Any

import lexisgrid as lg
from lexisgrid.cli import options as declared
from lexisgrid.cli.program import reads_data
from lexisgrid.cli.sections import (
    FILE,
    section,
    value,
    with_default,
)

SETTINGS = ("coherent", "damping", "years", "shock_years", "level", "draws", "seed", "n_jobs")

_PROJECTING = {
    "--coherent": (
        "A stratum whose levels stay in step, such as sex; causes add up to their total.",
        value("NAME"),
    ),
    "--damping": (
        "The share of its slope that a trend keeps each year; by default rules are weighed.",
        value("SHARE", type=float),
    ),
    "--shock-years": (
        "A sudden change within so many last years is a shock, and is not carried on.",
        with_default(3.0, "YEARS"),
    ),
    "--years": ("How many of the last years give the trend.", with_default(30.0, "YEARS")),
    "--level": ("The level of the prediction intervals.", with_default(0.95, "P")),
    "--draws": ("The number of simulated futures.", with_default(1000)),
    **declared.SEED,
    **declared.JOBS,
}
projection_options = section(
    "The projection",
    {
        "--future": (
            "The future populations, laid out as the past ones are; for expected cases.",
            value("FILE", type=FILE),
        ),
        "--horizon": (
            "The years to look ahead: by default as far as --future reaches, or else 10.",
            value("YEARS", type=float),
        ),
        **_PROJECTING,
    },
)
backtest_options = section(
    "The projections",
    {
        "--horizon": ("The years to look ahead.", with_default(10.0, "YEARS")),
        "--origins": ("The first period of each, as 1990:2000:5 or 1995.", value("YEARS")),
        **_PROJECTING,
    },
)
excess_options = section(
    "The expected events",
    {
        "--start": (
            "The first period whose excess is wanted.",
            value("YEAR", type=float, required=True),
        ),
        **_PROJECTING,
    },
)


@reads_data(
    projection_options,
    declared.output("A .csv or .nc file, or a folder for projection.csv, totals.csv and more."),
)
def project(**options: Any) -> None:
    """Project rates, and with future populations cases, from counts, records or a saved fit.

    \b
    lexisgrid project cases.txt population.txt --future population-ahead.txt --out results
    lexisgrid project Deaths_1x1.txt Exposures_1x1.txt --keep sex=female --keep age=0:99 \\
        --horizon 20 --out results
    """
    from lexisgrid.cli import outputs
    from lexisgrid.cli.inputs import future

    outputs.check_out(options, outputs.PROJECTION_FILES)
    rates = future.past_of(options)
    horizon, exposure = future.future_of(options, rates)
    settings = {name: options[name] for name in SETTINGS}
    outputs.report_projection(lg.project(rates, horizon, exposure, **settings), options["out"])


@reads_data(
    backtest_options,
    declared.output("A .csv or .nc file, or a folder for backtest.csv, .nc and .png."),
)
def backtest(**options: Any) -> None:
    """Project from earlier years, and compare with what followed and with the usual methods.

    \b
    lexisgrid backtest counts.csv --age A --period P --events D --exposure Y --out results
    """
    from lexisgrid.cli import outputs
    from lexisgrid.cli.inputs import cells, data

    outputs.check_out(options, outputs.files_of("backtest"))
    table = data.rates_of(options)
    origins = cells.parsed_breaks(options["origins"]) if options["origins"] else None
    settings = {name: options[name] for name in SETTINGS}
    result = lg.backtest(table, options["horizon"], origins, **settings)
    outputs.report(result, options["out"])


@reads_data(
    excess_options,
    declared.output("A .csv or .nc file, or a folder for excess.csv, .nc and .png."),
)
def excess(**options: Any) -> None:
    """Compare the events from a year on with those projected from the years before it.

    \b
    lexisgrid excess Deaths_1x1.txt Exposures_1x1.txt --keep age=0:99 --start 2020 --out results
    """
    from lexisgrid.cli import outputs
    from lexisgrid.cli.inputs import data

    outputs.check_out(options, outputs.files_of("excess"))
    settings = {name: options[name] for name in SETTINGS}
    outputs.report(lg.excess(data.rates_of(options), options["start"], **settings), options["out"])
