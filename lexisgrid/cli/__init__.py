"""The command line: arguments in, files out."""

from lexisgrid.cli import projection_commands, summary_commands  # noqa: F401 (they add to main)
from lexisgrid.cli.commands import main

__all__ = ["main"]
