"""The commands and their help.

Each command imports what it needs when it runs, so that --help loads no numerical library.
"""

import inspect
import io
import os
import sys
import warnings
from pathlib import Path
from typing import Any

import click

import lexisgrid as lg
from lexisgrid.cli import options as declared
from lexisgrid.limits import check_draws

FILES = (
    "FILE may be CSV or other delimited text, Excel, Parquet, or a file of Stata, SAS, SPSS or R, "
    "and may be gzipped or zipped. Files of the Human Mortality Database, CDC WONDER, the NCI "
    "age-period-cohort tool, the Global Burden of Disease, SEER*Stat and Eurostat are recognised, "
    "and need no column names. EXPOSURE_FILE holds the person-years or populations, if they stand "
    "apart; two other files without column names are read as wide tables of ages by years."
)


class _Commands(click.Group):
    """Prints the library's errors and warnings as plain lines."""

    command_class = declared.Command

    def invoke(self, ctx: click.Context) -> Any:
        os.environ["MPLBACKEND"] = "agg"  # pictures go to files, with or without a screen
        if isinstance(sys.stdout, io.TextIOWrapper):
            # The console's code page may lack a letter of a path or a label.
            sys.stdout.reconfigure(errors="backslashreplace")
        with warnings.catch_warnings():
            warnings.simplefilter("always", lg.LexisGridWarning)
            warnings.showwarning = lambda message, *_, **__: click.echo(
                f"Warning: {message}", err=True
            )
            try:
                return super().invoke(ctx)
            except lg.LexisGridError as error:
                click.echo(f"Error: {error}", err=True)
                ctx.exit(2)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(lg.__version__)
def main() -> None:
    """Estimate hazards over age, period and cohort, from counts or from records.

    Start with `lexisgrid demo`. Each command's --help has examples.
    """


def reads_data(*sections: declared.Decorator) -> declared.Decorator:
    """Make a command that takes the files, the options that describe them, and these."""
    described = declared.files, declared.counts, declared.records, declared.cells

    def command(function: Any) -> Any:
        for add in reversed((*described, *sections, declared.reading)):
            function = add(function)
        function.__doc__ = f"{inspect.cleandoc(function.__doc__)}\n\n{FILES}"
        return main.command()(function)

    return command


@reads_data(
    declared.surface,
    declared.maps,
    declared.output("The folder for fit.nc, cells.csv, hazard.png, and segments.csv or jumps.csv."),
)
def fit(**options: Any) -> None:
    """Fit a hazard surface, in segments, smooth, or as a trend with jumps.

    \b
    lexisgrid fit counts.csv --age A --period P --events D --exposure Y --out results
    lexisgrid fit counts.csv --age A --period P --events D --exposure Y --model jumps --out results
    lexisgrid fit people.xlsx --birth dob --entry doe --exit dox --event dead --out results
    lexisgrid fit Deaths_1x1.txt Exposures_1x1.txt --keep sex=female --keep age=50:99 \\
        --penalty ridge --order 2 --out results
    """
    from lexisgrid.cli import arguments, reports

    reports.check_out(options)
    result = lg.fit(**arguments.fit_arguments(options))
    reports.report_fit(result, options["out"], **reports.shapes_of(options))


@reads_data(
    declared.resampling,
    declared.surface,
    declared.maps,
    declared.output("The folder for fit.nc, cells.csv, hazard.png and borders.png."),
)
def bootstrap(**options: Any) -> None:
    """Fit resampled data many times, for confidence intervals that allow for the borders.

    \b
    lexisgrid bootstrap counts.csv --age A --period P --events D --exposure Y \\
        --draws 200 --n-jobs -1 --out results
    """
    from lexisgrid.cli import arguments, reports

    reports.check_out(options)
    check_draws(options["draws"], 1)
    result = lg.bootstrap(**arguments.fit_arguments(options), draws=options["draws"])
    reports.report_fit(result, options["out"], **reports.shapes_of(options))


@reads_data(
    declared.classical,
    declared.output("The folder for fit.nc, models.csv, effects.csv, effects.png and more."),
)
def apc(**options: Any) -> None:
    """Fit the classical age-period-cohort models, with drifts and rate ratios.

    \b
    lexisgrid apc counts.csv --age A --period P --events D --exposure Y --out results
    lexisgrid apc nci-export.csv --reference-cohort 1920 --out results
    """
    from lexisgrid.cli import arguments, reports

    reports.check_out(options)
    names = (
        "effects",
        "knots",
        "weights",
        "reference_cohort",
        "sequential",
        "level",
        "overdispersion",
    )
    reports.report_apc(
        lg.apc(arguments.table_of(options), **{name: options[name] for name in names}),
        options["out"],
    )


@reads_data(declared.output("A .csv or .nc file, or a folder for table.nc and cells.csv."))
def tabulate(**options: Any) -> None:
    """Count events and person-years in cells, from records or from finer counts.

    \b
    lexisgrid tabulate people.csv --birth dob --entry doe --exit dox --event dead \\
        --age-breaks 0:100:5 --cohort-breaks 1900:2000:5 --out cells.csv
    lexisgrid tabulate deaths.xlsx population.xlsx --stocks start --out cells.csv
    """
    from lexisgrid.cli import arguments, reports

    reports.check_out(options)
    if (options["out"] / "fit.nc").is_file():
        raise lg.LexisGridError(f"{options['out']} holds a fit, whose cells.csv would be lost.")
    reports.report_table(arguments.table_of(options), options["out"])


@main.command()
@click.option("--out", type=declared.FILE, default="lexisgrid-demo", show_default=True,
              help="The folder for the results.")  # fmt: skip
def demo(out: Path) -> None:
    """Segment the incidence of testis cancer in Denmark, 1943-1996, at ages 15 to 64."""
    from lexisgrid.cli import reports

    table = lg.from_counts(lg.datasets.testis_dk(), events="D", exposure="Y", age="A", period="P")
    reports.report_fit(lg.fit(table.sel(age=slice(15, 64))), out)
    click.echo(f"The picture is {(out / 'hazard.png').resolve()}")
