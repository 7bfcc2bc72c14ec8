"""The command line: arguments in, files out."""

from lexisgrid.cli.commands import main

__all__ = ["main"]
