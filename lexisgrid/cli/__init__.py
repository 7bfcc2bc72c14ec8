"""The command line: arguments in, files out."""

from lexisgrid.cli import summary_commands  # noqa: F401 (which adds its commands to main)
from lexisgrid.cli.commands import main

__all__ = ["main"]
