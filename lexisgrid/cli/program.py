"""The program `lexisgrid`, and what all its commands share."""

import io
import os
import sys
import warnings
from functools import cache
from typing import Any

import click

import lexisgrid as lg
from lexisgrid.cli import options as declared
from lexisgrid.cli.flags import in_flags
from lexisgrid.cli.sections import Command, Decorator
from lexisgrid.data.publishers.registry import PUBLISHERS
from lexisgrid.limits import refused_if_too_large

FILES = (
    "FILE may be CSV or other delimited text, Excel, Parquet, or a file of Stata, SAS, SPSS or R, "
    "and may be gzipped or zipped. Columns that have their usual names, such as age, year, cases "
    "and population, need no option. Nor does "
    f"{', or '.join(PUBLISHERS.values())}. "
    "EXPOSURE_FILE holds the person-years or populations, if they stand apart. Both files may be "
    "wide tables of ages by years."
)


class _ReportingCommand(Command):
    """A command that prints the library's errors and warnings as plain lines, which name flags."""

    def invoke(self, ctx: click.Context) -> Any:
        os.environ["MPLBACKEND"] = "agg"  # pictures go to files, with or without a screen
        if isinstance(sys.stdout, io.TextIOWrapper):
            # The console's code page may lack a letter of a path or a label.
            sys.stdout.reconfigure(errors="backslashreplace")

        @cache  # a file that is read twice is warned of once
        def show(kind: str, message: str) -> None:
            click.echo(f"{kind}: {in_flags(message, ctx)}", err=True)

        with warnings.catch_warnings():
            warnings.simplefilter("always", lg.LexisGridWarning)
            warnings.showwarning = lambda message, *_, **__: show("Warning", str(message))
            try:
                with refused_if_too_large(str(self.name)):
                    return super().invoke(ctx)
            except lg.LexisGridError as error:
                show("Error", str(error))
                ctx.exit(2)


class _Commands(click.Group):
    command_class = _ReportingCommand


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(lg.__version__)
def main() -> None:
    """Estimate hazards over age, period and cohort, from counts or from records.

    Start with `lexisgrid demo`, and then `lexisgrid report` on your own file.
    Each command's --help has examples.
    """


def reads_data(*sections: Decorator) -> Decorator:
    """Make a command that takes the files, the options that describe them, and these."""
    described = declared.cells, declared.counts, declared.records, declared.reading

    def command(function: Any) -> Any:
        for add in reversed((declared.files, *sections, *described)):
            function = add(function)
        return main.command(epilog=FILES)(function)

    return command
