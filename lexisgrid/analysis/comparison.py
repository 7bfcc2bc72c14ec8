"""A table that ranks models of the same people."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from lexisgrid.engine.curves.resampling import CRITERIA
from lexisgrid.errors import LexisGridError, check_choice, listing
from lexisgrid.models.results import checked_result


def compare(
    models: Mapping[str, xr.Dataset] | Sequence[xr.Dataset], *, select: str | None = None
) -> pd.DataFrame:
    """Rank hazard curves by their estimated log-likelihood on new data, the best first.

    Parameters
    ----------
    models : mapping or sequence of xarray.Dataset
        Results of `spline_hazard` and `kernel_hazard`, or of `illness_death`, on the same people.
    select : str, optional
        The criterion to rank by: "lcva", which every result has, or the one that they were all
        fitted with. By default the second, if there is one.

    Returns
    -------
    DataFrame
        A row for each model: ``loglik``, ``edf``, the criteria, the ``difference`` from the best,
        and ``converged``.

    Examples
    --------
    >>> frame, times = lg.datasets.lung(), {"exit": "time", "event": "dead"}
    >>> models = {
    ...     "pooled": lg.spline_hazard(frame, **times),
    ...     "proportional": lg.spline_hazard(frame, "C(sex)", **times),
    ... }
    >>> lg.compare(models).index.tolist()
    ['proportional', 'pooled']
    """
    named = dict(enumerate(models)) if isinstance(models, list | tuple) else models
    if isinstance(named, xr.Dataset) or not isinstance(named, Mapping) or not named:
        raise LexisGridError("Expected the results to compare, in a list or a dict by name.")
    results = list(named.values())
    for result in results:
        checked_result(result, "results of spline_hazard, kernel_hazard or illness_death", "lcva")
    if len({result.attrs["data_digest"] for result in results}) > 1:
        sizes = listing(f"{name}: {int(own.n):,} people" for name, own in named.items())
        if len({int(result.n) for result in results}) == 1:
            raise LexisGridError(
                "These models were fitted to different times or outcomes, so their likelihoods "
                "cannot be compared."
            )
        raise LexisGridError(
            f"These models were fitted to different people ({sizes}), so their likelihoods cannot "
            "be compared. Drop rows with missing covariates before fitting."
        )
    criteria = [name for name in CRITERIA if any(name in result for result in results)]
    common = [name for name in criteria if all(name in result for result in results)]
    select = common[-1] if select is None else select
    check_choice("select, a criterion that all these results have,", select, common)
    if select == "cv" and len({result.attrs["folds"] for result in results}) > 1:
        raise LexisGridError("These models were cross-validated in different numbers of folds.")
    rows = [
        {name: float(result.get(name, np.nan)) for name in ("loglik", "edf", *criteria)}
        for result in results
    ]
    table = pd.DataFrame(rows, pd.Index(list(named), name="model", tupleize_cols=False))
    table["difference"] = table[select] - table[select].max()
    table["converged"] = [bool(result.get("converged", True)) for result in results]
    return table.sort_values(select, ascending=False, kind="stable")
