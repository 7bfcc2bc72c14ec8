"""The commands `fit`, `bootstrap`, `apc`, `tabulate` and `demo`."""

import inspect
import os
import warnings
from pathlib import Path
from typing import Any

import click
import xarray as xr

import lexisgrid as lg
from lexisgrid.cli import options as declared
from lexisgrid.cli.cells import dimension
from lexisgrid.cli.inputs import Options, read_data, read_graph, strata
from lexisgrid.cli.reports import check_out, report_apc, report_fit, report_table
from lexisgrid.data.columns import column, levels
from lexisgrid.engine.penalties import PENALTIES
from lexisgrid.limits import check_draws

FILES = (
    "FILE may be CSV or other delimited text, Excel, Parquet, or a file of Stata, SAS, SPSS or R, "
    "and may be gzipped. Files of the Human Mortality Database, CDC WONDER and the NCI "
    "age-period-cohort tool are recognised, and need no column names. EXPOSURE_FILE holds the "
    "person-years or populations, if they stand apart; two files without column names are read "
    "as wide tables of ages by years."
)


class _Commands(click.Group):
    """Prints the library's errors and warnings as plain lines."""

    command_class = declared.Command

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
    """Estimate hazards over age, period and cohort, from counts or from records.

    Start with `lexisgrid demo`. Each command's --help has examples.
    """


def _reads_data(*sections: declared.Decorator) -> declared.Decorator:
    """Make a command that takes the files, the options that describe them, and these."""
    described = declared.files, declared.counts, declared.records, declared.cells

    def command(function: Any) -> Any:
        for add in reversed((*described, *sections, declared.reading)):
            function = add(function)
        function.__doc__ = f"{inspect.cleandoc(function.__doc__)}\n\n{FILES}"
        return main.command()(function)

    return command


@_reads_data(
    declared.surface,
    declared.output("The folder for fit.nc, cells.csv, segments.csv and hazard.png."),
)
def fit(**options: Any) -> None:
    """Fit a hazard surface, in segments or smooth.

    \b
    lexisgrid fit counts.csv --age A --period P --events D --exposure Y --out results
    lexisgrid fit people.xlsx --birth dob --entry doe --exit dox --event dead --out results
    lexisgrid fit Deaths_1x1.txt Exposures_1x1.txt --keep sex=female --keep age=50:99 \\
        --penalty ridge --order 2 --out results
    """
    check_out(options)
    report_fit(lg.fit(**_arguments(options)), options["out"])


@_reads_data(
    declared.resampling,
    declared.surface,
    declared.output("The folder for fit.nc, cells.csv, hazard.png and borders.png."),
)
def bootstrap(**options: Any) -> None:
    """Fit resampled data many times, for limits that allow for the borders.

    \b
    lexisgrid bootstrap counts.csv --age A --period P --events D --exposure Y \\
        --draws 200 --n-jobs -1 --out results
    """
    check_out(options)
    check_draws(options["draws"], 1)
    report_fit(lg.bootstrap(**_arguments(options), draws=options["draws"]), options["out"])


@_reads_data(
    declared.classical,
    declared.output("The folder for fit.nc, models.csv, effects.csv, effects.png and more."),
)
def apc(**options: Any) -> None:
    """Fit the classical age-period-cohort models, with drifts and rate ratios.

    \b
    lexisgrid apc counts.csv --age A --period P --events D --exposure Y --out results
    lexisgrid apc nci-export.csv --reference-cohort 1920 --out results
    """
    check_out(options)
    names = (
        "effects",
        "knots",
        "weights",
        "reference_cohort",
        "sequential",
        "level",
        "overdispersion",
    )
    report_apc(lg.apc(_table(options), **{name: options[name] for name in names}), options["out"])


@_reads_data(declared.output("A .csv or .nc file, or a folder for table.nc and cells.csv."))
def tabulate(**options: Any) -> None:
    """Count events and person-years in cells, from records or from finer counts.

    \b
    lexisgrid tabulate people.csv --birth dob --entry doe --exit dox --event dead \\
        --age-breaks 0:100:5 --cohort-breaks 1900:2000:5 --out cells.csv
    lexisgrid tabulate deaths.xlsx population.xlsx --stocks start --out cells.csv
    """
    check_out(options)
    if (options["out"] / "fit.nc").is_file():
        raise lg.LexisGridError(f"{options['out']} holds a fit, whose cells.csv would be lost.")
    report_table(_table(options), options["out"])


@main.command()
@click.option("--out", type=declared.FILE, default="lexisgrid-demo", show_default=True,
              help="The folder for the results.")  # fmt: skip
def demo(out: Path) -> None:
    """Segment the incidence of testis cancer in Denmark, 1943-1996, at ages 15 to 64."""
    table = lg.from_counts(lg.datasets.testis_dk(), events="D", exposure="Y", age="A", period="P")
    report_fit(lg.fit(table.sel(age=slice(15, 64))), out)
    click.echo(f"The picture is {(out / 'hazard.png').resolve()}")


def _table(options: Options) -> xr.Dataset:
    data, grid = read_data(options)
    return data if isinstance(data, xr.Dataset) else lg.tabulate(data, grid, options["by"])  # type: ignore[arg-type]


def _arguments(options: Options) -> dict[str, Any]:
    """What `fit` and `bootstrap` both take."""
    settings = {"order": options["order"], "kappa": _kappa(options["kappa"])}
    if options["penalty"] == "adaptive":
        settings["refine"] = options["refine"]
    names = "model", "select", "n", "folds", "seed", "level", "overdispersion", "n_jobs"
    arguments = {name: options[name] for name in names}
    arguments["penalty"] = PENALTIES[options["penalty"]](**settings)
    dims = [options["graph_dim"]] if options["graph_dim"] else options["by"]
    if (options["graph"] and len(dims) != 1) or (options["graph_dim"] and not options["graph"]):
        raise lg.LexisGridError("Give --graph, and the column of its places as --graph-dim.")
    data, grid = read_data(options)
    covariates = list(options["covariates"])
    if isinstance(data, xr.Dataset):
        covariates, dims = (
            [dimension(data, name) for name in given] for given in (covariates, dims)
        )
    else:
        arguments["by"] = [name for name in strata(options) if name not in covariates]
    if options["graph"]:
        (dim,) = dims
        places = (
            data[dim].values if isinstance(data, xr.Dataset) else levels(column(data.frame, dim))[1]
        )
        arguments["graph"] = read_graph(options, places.tolist(), dim)
    return arguments | {"data": data, "grid": grid, "covariates": covariates}


def _kappa(given: tuple[str, ...]) -> list[float] | dict[str, float] | None:
    try:
        if any("=" in text for text in given):
            return {axis: float(value) for axis, value in (text.split("=") for text in given)}
        return [float(text) for text in given] or None
    except ValueError as error:
        raise lg.LexisGridError(
            f"--kappa takes numbers, or AXIS=NUMBER for each axis; got {', '.join(given)}."
        ) from error
