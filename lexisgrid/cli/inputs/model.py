"""The arguments of a model, from the options: its penalty, its map, its standard population."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from lexisgrid.cli.inputs.cells import dimension
from lexisgrid.cli.inputs.data import further_file, read_data, strata, with_usual_columns
from lexisgrid.cli.inputs.likelihood import likelihood_arguments
from lexisgrid.cli.outputs import shapes_of
from lexisgrid.cli.sections import Options
from lexisgrid.data.columns import column, levels, numbers
from lexisgrid.data.files.table import read_table
from lexisgrid.data.spellings.words import code_of
from lexisgrid.data.tables.standards import STANDARDS
from lexisgrid.engine.terms.penalties import PENALTIES
from lexisgrid.errors import LexisGridError, listing
from lexisgrid.graphs.graph import Graph
from lexisgrid.graphs.maps.neighbours import neighbours
from lexisgrid.labels import label_places, name_among, respelled


def fit_arguments(options: Options) -> dict[str, Any]:
    """What `fit` and `bootstrap` both take."""
    settings = {"order": options["order"], "kappa": _kappa(options["kappa"])}
    if options["penalty"] == "adaptive":
        settings["refine"] = options["refine"]
    names = "model", "select", "n", "folds", "seed", "level", "overdispersion", "n_jobs"
    arguments = {name: options[name] for name in names}
    arguments["penalty"] = PENALTIES[options["penalty"]](**settings)
    if options["model"] == "jumps" and arguments.pop("penalty") != PENALTIES["adaptive"]():
        raise LexisGridError(
            "--model jumps needs no tuning: leave out --penalty, --order, --kappa and --refine."
        )
    arguments["known"] = [_known_region(text) for text in options["known"]]
    dims = [options["graph_dim"]] if options["graph_dim"] else options["by"]
    mapped = shapes_of(options) or options["graph"]
    if (mapped and len(dims) != 1) or (options["graph_dim"] and not mapped):
        raise LexisGridError(
            "Give --graph or --shapes, and the column of its places as --graph-dim."
        )
    if options["snap"] and (options["graph"] or not options["shapes"]):
        raise LexisGridError("--snap finds the neighbours in --shapes, and not in --graph.")
    options = with_usual_columns(options)
    data, grid = read_data(options)
    covariates = list(options["covariates"])
    if isinstance(data, xr.Dataset):
        covariates, dims = (
            [dimension(data, name) for name in given] for given in (covariates, dims)
        )
    else:
        arguments["by"] = [name for name in strata(options) if name not in covariates]
    if mapped:
        (dim,) = dims
        places = (
            data[dim].values if isinstance(data, xr.Dataset) else levels(column(data.frame, dim))[1]
        )
        arguments["graph"] = _graph(options, places.tolist(), dim)
    return (
        arguments | likelihood_arguments(options, data) | {"grid": grid, "covariates": covariates}
    )


def _known_region(text: str) -> dict[str, Any]:
    """A region of whole years, whose last age or year is included."""
    region: dict[str, Any] = {}
    try:
        for name, value in (part.split("=") for part in text.split(",")):
            name = name.strip().lower().replace("-", "_")
            first, last = value.split(":") if ":" in value else (value, value)
            limits = (
                float(first) if first.strip() else None,
                float(last) + 1 if last.strip() else None,
            )
            region[name] = float(value) if name == "onset_years" else limits
    except ValueError as error:
        raise LexisGridError(
            f"--known takes ranges such as age=50:69,period=1996: without spaces; got {text!r}."
        ) from error
    return region


def _graph(options: Options, places: list[Any], dim: str) -> Graph:
    """The neighbours that are listed, or else the places whose outlines touch."""
    from lexisgrid.output.districts import matched_districts  # loads shapely

    if not options["shapes"]:
        return _listed_graph(options, places, dim)
    # Outlines that lack a place are refused now, and not after the fit.
    labels = xr.DataArray(places, coords={dim: places})
    districts = matched_districts(labels, options["shapes"], options["shapes_id"])
    if options["graph"]:
        return _listed_graph(options, places, dim)
    one, other = neighbours(districts.outlines, corners=True, snap=options["snap"])
    pairs = [(places[a], places[b]) for a, b in zip(one, other, strict=True)]
    return Graph(pairs, dim, nodes=places)


def _listed_graph(options: Options, places: list[Any], dim: str) -> Graph:
    """The graph of the file of neighbours, in which places without any need not stand."""
    with further_file(options["graph"]):
        frame = read_table(options["graph"], encoding=options["encoding"])
    if frame.shape[1] not in (2, 3):
        raise LexisGridError(
            f"{options['graph']} has the columns {listing(frame.columns)}; expected two of "
            "neighbours, and perhaps a third of weights."
        )
    weights = numbers(frame.iloc[:, 2]) if frame.shape[1] == 3 else None
    # Either file may have codes that the other has as numbers.
    if label_places(frame.columns[:1], places)[0] >= 0:
        raise LexisGridError(f"{options['graph']} must start with a row of names, such as from,to.")
    ends = [respelled(frame.iloc[:, end].tolist(), places) for end in (0, 1)]
    edges = list(zip(*ends, strict=True))
    alone = sorted(set(places) - {*ends[0], *ends[1]})
    return Graph(edges, dim, weights, nodes=alone)


def _kappa(given: tuple[str, ...]) -> list[float] | dict[str, float] | None:
    try:
        if any("=" in text for text in given):
            return {axis: float(value) for axis, value in (text.split("=") for text in given)}
        return [float(text) for text in given] or None
    except ValueError as error:
        raise LexisGridError(
            f"--kappa takes numbers, or AXIS=NUMBER for each axis; got {', '.join(given)}."
        ) from error


def parsed_sex(given: Sequence[str], rates: xr.Dataset) -> Any:
    """One sex, or the sexes of the labels that are given as LABEL=SEX."""
    if len(given) < 2 and "=" not in "".join(given):
        return next(iter(given), None)
    if (dim := name_among("sex", rates.coords)) is None or not all("=" in text for text in given):
        raise LexisGridError(
            "Give one --sex, or with --by sex one for each label, as --sex 1=male."
        )
    named = {code_of(label): sex for label, _, sex in (text.partition("=") for text in given)}
    return {label: named.get(code_of(label), label) for label in rates[dim].values.ravel().tolist()}


def standard_of(options: Options, named: Iterable[str] = STANDARDS) -> Any:
    """The name of a standard population, or the weights in a file of age groups and weights."""
    given = options["standard"]
    if given.lower() in named:
        return given
    if not Path(given).is_file():
        raise LexisGridError(f"--standard must be {listing(named)} or a file; got {given!r}.")
    with further_file(given):
        frame = read_table(given)
    if frame.shape[1] != 2:
        raise LexisGridError(
            f"{given} has the columns {listing(frame.columns)}; expected two, of age groups and "
            "their weights."
        )
    return frame.iloc[:, 1].set_axis(frame.iloc[:, 0])
