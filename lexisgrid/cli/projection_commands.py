"""The commands that project a table and test such projections. They import only when they run."""

from typing import Any

import lexisgrid as lg
from lexisgrid.cli import options as declared
from lexisgrid.cli.commands import reads_data

SETTINGS = ("damping", "years", "shock_years", "level", "draws", "seed", "n_jobs")


@reads_data(
    declared.projection,
    declared.output("A .csv or .nc file, or a folder for projection.csv, totals.csv and more."),
)
def project(**options: Any) -> None:
    """Project rates, and with future populations cases, from counts, records or a saved fit.

    \b
    lexisgrid project cases.txt population.txt --future population-ahead.txt --out results
    lexisgrid project Deaths_1x1.txt Exposures_1x1.txt --keep sex=female --keep age=0:99 \\
        --horizon 20 --out results
    """
    from lexisgrid.cli import projections

    data = projections.data_of(options)
    horizon, exposure = projections.future_of(options, data)
    settings = {name: options[name] for name in SETTINGS}
    projections.report_projection(lg.project(data, horizon, exposure, **settings), options["out"])


@reads_data(
    declared.backtest,
    declared.output("A .csv or .nc file, or a folder for backtest.csv, .nc and .png."),
)
def backtest(**options: Any) -> None:
    """Project from earlier years, and compare with what followed and with the usual methods.

    \b
    lexisgrid backtest counts.csv --age A --period P --events D --exposure Y --out results
    """
    from lexisgrid.cli import cell_options, summary_reports

    table = summary_reports.rates_of(options, "backtest")
    origins = cell_options.parsed_breaks(options["origins"]) if options["origins"] else None
    settings = {name: options[name] for name in SETTINGS}
    result = lg.backtest(table, options["horizon"], origins, **settings)
    summary_reports.report(result, options["out"])
