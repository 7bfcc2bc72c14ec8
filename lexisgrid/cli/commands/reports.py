"""The commands that write a report."""

import io
import re
import warnings
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import click

import lexisgrid as lg
from lexisgrid.cli import options as declared
from lexisgrid.cli.flags import in_flags
from lexisgrid.cli.program import main, reads_data
from lexisgrid.cli.sections import FILE, section, several, value, with_default

# These warnings say that cells are left out. A report uses them, and its checks tell how.
SETTLED = re.compile("cells are suppressed, and are missing|The exposure does not cover")
DEMO_TITLE = "Mortality in the United States"
DEMO_SOURCE = "The deaths and person-years are those of the Human Mortality Database (CC BY 4.0)."

report_options = section(
    "The report",
    {
        "--title": ("The heading; by default the file's name.", value("TEXT")),
        "--notes --note": (
            "A remark on the data, such as their source; repeatable.",
            several("TEXT"),
        ),
        "--standard": (
            "who, segi, european, or a file with two columns: age groups and weights.",
            value("NAME|FILE", default="who", show_default=True),
        ),
        "--horizon": ("The years to project.", with_default(10.0, "YEARS")),
        **declared.JOBS,
        "--scheduler": (
            "A Dask scheduler, as tcp://127.0.0.1:8786, whose workers take the strata.",
            value("ADDRESS"),
        ),
    },
)


@reads_data(report_options, declared.output("The folder for index.html, or a .html file."))
def report(**options: Any) -> None:
    """Write a page that says what the data show: rates, trend, jumps, projection and methods.

    More than two strata get a page each, and an index that can be sorted and filtered. If a run is
    stopped, the same command goes on where it was.

    \b
    lexisgrid report counts.csv --out results
    lexisgrid report cases.csv population.csv --by registry --by sex --causes site \\
        --open-age --standard segi --n-jobs -1 --out results
    """
    from lexisgrid.cli import outputs
    from lexisgrid.cli.inputs import data, model
    from lexisgrid.reports.writing import checked_settings, page_path

    outputs.check_out(options, [page_path(options["out"]).name])
    standard, context = model.standard_of(options), click.get_current_context()
    # The page's reader never sees the terminal, so what the files are warned of goes on the page.
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            table = data.table_of(options)
    finally:
        caught = [each for each in caught if not SETTLED.search(str(each.message))]
        for each in caught:
            warnings.showwarning(each.message, each.category, each.filename, each.lineno)
    warned = (str(x.message) for x in caught if issubclass(x.category, lg.LexisGridWarning))
    notes = [*options["notes"], *dict.fromkeys(in_flags(text, context) for text in warned)]
    title = options["title"] or f"Report on {options['file'].name}"
    settings = checked_settings(title, notes, standard, options["horizon"])
    _write(table, options["out"], settings, options["n_jobs"], options["scheduler"])


@main.command()
@click.option("--out", type=FILE, default="lexisgrid-demo", show_default=True,
              help="The folder for the results.")  # fmt: skip
def demo(out: Path) -> None:
    """Write the report of mortality in the United States, 1951-2020.

    The folder also gets the files of a fit: testis cancer in Denmark, 1943-1996, in segments.
    """
    from lexisgrid.cli import outputs
    from lexisgrid.reports.writing import checked_settings

    click.echo("Fitting 70 years of deaths in each sex. This can take a minute.\n")
    table = lg.from_counts(lg.datasets.testis_dk(), events="D", exposure="Y", age="A", period="P")
    with redirect_stdout(io.StringIO()):  # the report's sentences are the ones to read
        outputs.report_fit(lg.fit(table.sel(age=slice(15, 64))), out)
    deaths = lg.from_counts(lg.datasets.usa_mortality(), age="age", period="period", by="sex")
    _write(deaths, out / "index.html", checked_settings(DEMO_TITLE, DEMO_SOURCE, "who", 10))
    click.echo(f"A picture of testis cancer in segments is {(out / 'hazard.png').resolve()}")


def _write(table: Any, out: Path, *settings: Any) -> None:
    """Write the report, and print its first sentences and where it is."""
    from lexisgrid.output.descriptions.page import paragraph
    from lexisgrid.reports.writing import write_report

    written = write_report(table, out, *settings)
    for text in written.sentences:
        click.echo(f"{paragraph(text)}\n")
    if written.reused:
        click.echo(f"Pages kept from an earlier run: {written.reused:,}")
    click.echo(f"The report is {written.path.resolve()}")
