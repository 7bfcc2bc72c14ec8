"""What every labelled result shares."""

from statistics import NormalDist

import numpy as np

from lexisgrid.engine.cholesky import solver_name
from lexisgrid.errors import LexisGridError

FORMAT_VERSION = 1


def result_attributes(kind: str, **settings: object) -> dict[str, object]:
    """The attributes of a result. `kind` decides how it is plotted; netCDF limits the types."""
    stored = {
        name: int(value) if isinstance(value, bool) else value
        for name, value in settings.items()
        if value is not None
    }
    return {"kind": kind, "format_version": FORMAT_VERSION, "solver": solver_name(), **stored}


def normal_quantile(level: float) -> float:
    """How many standard errors two-sided limits at this level reach."""
    if not isinstance(level, float | np.floating) or not 0 < level < 1:
        raise LexisGridError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
    return NormalDist().inv_cdf((1 + float(level)) / 2)
