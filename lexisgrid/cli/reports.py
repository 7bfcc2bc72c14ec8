"""What the commands print and write."""

from pathlib import Path

import click
import pandas as pd
import xarray as xr

from lexisgrid.analysis.segments import cell_frame, segments
from lexisgrid.data.tables import grid_of
from lexisgrid.errors import LexisGridError, warn
from lexisgrid.output.files import save, staging
from lexisgrid.output.plot import plot

SHOWN_ROWS = 12


def report_table(table: xr.Dataset, out: Path) -> None:
    """Write a table to a file, if `out` ends in .csv or .nc, or else as both in that folder."""
    one_file = out.suffix.lower() in (".csv", ".nc")
    folder, names = (out.parent, [out.name]) if one_file else (out, ["table.nc", "cells.csv"])
    with staging(folder) as scratch:
        for name in names:
            if name.lower().endswith(".nc"):
                save(table, scratch / name)
            else:
                _write_csv(cell_frame(table), scratch / name)
    click.echo(f"{_totals(table)}\nWrote {', '.join(names)} in {folder.resolve()}")


def report_fit(fit: xr.Dataset, out: Path) -> None:
    """Write a fit's files, all or none, and print its summary."""
    listed = segments(fit) if "segment" in fit else None
    with staging(out) as scratch:
        save(fit, scratch / "fit.nc")
        _write_csv(cell_frame(fit), scratch / "cells.csv")
        if listed is not None:
            _write_csv(listed, scratch / "segments.csv")
        try:
            plot(fit).savefig(scratch / "hazard.png", dpi=200)
        except LexisGridError as error:  # too many strata to draw: the numbers are still wanted
            warn(f"No picture was made. {error}")
        names = sorted(file.name for file in scratch.iterdir())
    for stale in {"segments.csv", "hazard.png"} - set(names):  # these would be of an earlier fit
        (out / stale).unlink(missing_ok=True)

    click.echo(_totals(fit))
    click.echo(
        "{penalty} of order {order}; criterion {select}; solver {solver}\n".format(**fit.attrs)
    )
    overall = fit[["selected_kappa", "edf", "deviance", "dispersion", "converged"]]
    if listed is not None:
        cells = [dim for dim in fit.segment.dims if dim not in fit.converged.dims]
        overall = overall.drop_vars("edf").assign(segments=fit.segment.max(cells) + 1)
    _echo_rows(
        overall.to_dataframe().reset_index()
        if overall.dims
        else overall.expand_dims("row").to_dataframe()
    )
    if listed is not None:
        _echo_rows(listed.drop(columns=["cells", "observed_cells"]))
    click.echo(f"Wrote {', '.join(names)} in {out.resolve()}")


def _totals(table: xr.Dataset) -> str:
    events, exposure = float(table.events.sum()), float(table.exposure.sum())
    return f"{events:,.10g} events in {exposure:,.0f} person-years on {grid_of(table)}"


def _echo_rows(frame: pd.DataFrame) -> None:
    def number(value: float) -> str:
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"

    click.echo(frame.head(SHOWN_ROWS).to_string(index=False, float_format=number))
    click.echo(f"and {len(frame) - SHOWN_ROWS} more rows\n" if len(frame) > SHOWN_ROWS else "")


def _write_csv(frame: pd.DataFrame, path: Path) -> None:
    def inert(value: object) -> object:
        """A spreadsheet would run text that starts like a formula."""
        return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@")) else value

    text = {name: frame[name].map(inert) for name in frame if frame[name].dtype.kind in "OU"}
    frame.assign(**text).rename(columns=inert).to_csv(path, index=False)
