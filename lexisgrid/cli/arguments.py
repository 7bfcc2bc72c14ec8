"""The arguments of the library's functions, from the options of a command."""

from typing import Any

import xarray as xr

import lexisgrid as lg
from lexisgrid.cli.cells import dimension
from lexisgrid.cli.inputs import Options, read_data, read_graph, strata
from lexisgrid.data.columns import column, levels
from lexisgrid.engine.penalties import PENALTIES


def table_of(options: Options) -> xr.Dataset:
    """The table in the files, or that of their records."""
    data, grid = read_data(options)
    return data if isinstance(data, xr.Dataset) else lg.tabulate(data, grid, options["by"])  # type: ignore[arg-type]


def fit_arguments(options: Options) -> dict[str, Any]:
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
