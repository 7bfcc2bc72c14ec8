"""The commands `fit`, `tabulate` and `demo`."""

import os
import warnings
from pathlib import Path
from typing import Any

import click

import lexisgrid as lg
from lexisgrid.cli.inputs import input_options, read_data
from lexisgrid.cli.reports import report_fit, report_table
from lexisgrid.models.fitting import CRITERIA, PENALTIES

BREAKS = "BREAKS are FIRST:LAST:STEP, numbers, or both: 0:100:5 or 0,1,5:85:5,inf."


class _Commands(click.Group):
    """Prints the library's errors and warnings as plain lines."""

    def invoke(self, ctx: click.Context) -> Any:
        os.environ["MPLBACKEND"] = "agg"  # pictures go to files, with or without a screen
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
@click.version_option(package_name="lexisgrid")
def main() -> None:
    """Estimate hazards over age, period and cohort."""


@main.command(epilog=BREAKS)
@input_options
@click.option(
    "--penalty",
    type=click.Choice(list(PENALTIES)),
    default="adaptive",
    help="adaptive (the default) finds segments; ridge smooths.",
)
@click.option(
    "--order",
    type=int,
    default=1,
    help="1 (the default) favours a constant hazard, 2 a log-linear one.",
)
@click.option(
    "--kappa",
    type=float,
    multiple=True,
    help="The penalty's strength; repeat it to give candidates. 0 gives the raw rates.",
)
@click.option("--refine/--no-refine", default=True, help="Merge segments and move their borders.")
@click.option(
    "--select",
    type=click.Choice(CRITERIA),
    help="What chooses kappa: by default ebic, or reml for ridge.",
)
@click.option("--n", type=float, help="The sample size of BIC and EBIC.")
@click.option("--folds", default=10, show_default=True, help="The folds of cross-validation.")
@click.option("--seed", default=0, show_default=True, help="The seed that draws the folds.")
@click.option("--level", default=0.95, show_default=True, help="The level of the limits.")
@click.option("--overdispersion", is_flag=True, help="Allow more variance than Poisson's.")
@click.option("--out", type=click.Path(path_type=Path), required=True,
              help="The folder for fit.nc, cells.csv, segments.csv and hazard.png.")  # fmt: skip
def fit(**options: Any) -> None:
    """Fit a hazard surface to a CSV file of counts or of records.

    \b
    lexisgrid fit counts.csv --age A --period P --events D --exposure Y --out results
    lexisgrid fit people.csv --birth dob --entry doe --exit dox --event dead --out results
    """
    settings = {"order": options["order"], "kappa": options["kappa"] or None}
    if options["penalty"] == "adaptive":
        settings["refine"] = options["refine"]
    penalty = PENALTIES[options["penalty"]](**settings)
    data, grid = read_data(options)
    passed = {
        name: options[name] for name in ("select", "n", "folds", "seed", "level", "overdispersion")
    }
    result = lg.fit(data, penalty, grid=grid, by=options["by"] if grid else None, **passed)
    report_fit(result, options["out"])


@main.command(epilog=BREAKS)
@input_options
@click.option("--out", type=click.Path(path_type=Path), required=True,
              help="A .csv or .nc file, or a folder for table.nc and cells.csv.")  # fmt: skip
def tabulate(**options: Any) -> None:
    """Count events and person-years in cells, from records or from finer counts.

    \b
    lexisgrid tabulate people.csv --birth dob --entry doe --exit dox --event dead \\
        --age-breaks 0:100:5 --cohort-breaks 1900:2000:5 --out cells.csv
    """
    data, grid = read_data(options)
    if options["out"].resolve() == options["file"].resolve():
        raise lg.LexisGridError("--out names the input file; give another.")
    report_table(lg.tabulate(data, grid, options["by"]) if grid else data, options["out"])  # type: ignore[arg-type]


@main.command()
@click.option("--out", type=click.Path(path_type=Path), default="lexisgrid-demo",
              show_default=True, help="The folder for the results.")  # fmt: skip
def demo(out: Path) -> None:
    """Segment the incidence of testis cancer in Denmark, 1943-1996, at ages 15 to 64."""
    table = lg.from_counts(lg.datasets.testis_dk(), events="D", exposure="Y", age="A", period="P")
    report_fit(lg.fit(table.sel(age=slice(15, 64))), out)
    click.echo(f"The picture is {(out / 'hazard.png').resolve()}")
