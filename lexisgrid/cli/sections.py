"""How options are declared, in the sections under which the help lists them."""

from collections.abc import Callable
from itertools import chain, groupby
from pathlib import Path
from typing import Any

import click

# The help of each command starts with those of these options that it has.
COMMON = (
    *("out", "events", "exposure", "age", "period", "by", "keep"),
    *("model", "standard", "reference", "future", "horizon", "first", "last", "rate"),
)

Options = dict[str, Any]
Decorator = Callable[[Any], Any]
FILE = click.Path(path_type=Path, readable=False)
SWITCH = {"is_flag": True}


class Option(click.Option):
    """An option that knows its section of the help."""

    def __init__(self, *names: Any, section: str, **settings: Any) -> None:
        super().__init__(*names, **settings)
        self.section = section


class Command(click.Command):
    """A command whose help lists its options by section, after the common ones."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [param for param in self.get_params(ctx) if isinstance(param, click.Option)]
        common = [option for name in COMMON for option in options if option.name == name]
        others = (option for option in options if option not in common)
        sections = groupby(others, lambda option: getattr(option, "section", "Help"))
        for section, group in chain([("Common options", iter(common))], sections):
            if rows := [row for option in group if (row := option.get_help_record(ctx))]:
                with formatter.section(section):
                    formatter.write_dl(rows, col_max=24)


def flag(name: str) -> str:
    """The option for a parameter."""
    return "--" + name.replace("_", "-")


def section(title: str, options: dict[str, tuple[str, dict[str, Any]]]) -> Decorator:
    """A decorator that adds options, each given by its names, its help and its settings."""

    def add(command: Any) -> Any:
        for names, (text, settings) in reversed(options.items()):
            declare = click.option(*names.split(), cls=Option, section=title, help=text, **settings)
            command = declare(command)
        return command

    return add


def value(metavar: str, **settings: Any) -> dict[str, Any]:
    """The settings of an option that takes one value."""
    return {"metavar": metavar, **settings}


def several(metavar: str) -> dict[str, Any]:
    """Those of an option that may be repeated."""
    return value(metavar, multiple=True)


def choice(choices: Any, default: str | None = None) -> dict[str, Any]:
    """Those of an option that takes one of some words."""
    return {"type": click.Choice(list(choices), case_sensitive=False), "default": default}


def with_default(default: float, metavar: str = "N") -> dict[str, Any]:
    """Those of a number whose default the help shows."""
    return value(metavar, default=default, show_default=True)
