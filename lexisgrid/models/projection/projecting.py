"""`project`: future rates and cases, with prediction intervals."""

from collections.abc import Sequence
from functools import partial
from itertools import chain, islice

import numpy as np
import xarray as xr

from lexisgrid.data.metadata import adds_metadata
from lexisgrid.engine.arrays import Floats
from lexisgrid.errors import LexisGridError, listing, warn
from lexisgrid.graphs.grids import Rectangles
from lexisgrid.limits import check_draws
from lexisgrid.models.projection.changes import known_in
from lexisgrid.models.projection.coherence import Alone, groups_of
from lexisgrid.models.projection.fitted_terms import continued_fit
from lexisgrid.models.projection.future_exposure import Exposure, future_exposure
from lexisgrid.models.projection.history import PLANE, Counts, History, history_of
from lexisgrid.models.projection.plan import SHOCK_YEARS, YEARS, Plan, Settings
from lexisgrid.models.projection.stratum_projection import Outlook, StratumTask, project_stratum
from lexisgrid.parallel import run_tasks
from lexisgrid.results.labelled import (
    Variables,
    normal_quantile,
    result_attributes,
    stack_strata,
    stratum_names,
    with_limits,
)
from lexisgrid.results.masks import check_not_summed

# With this standard error of the log hazard, a 95% interval spans a factor of 50.
VAGUE = 1.0
# A rate that is projected to multiply by more than this has seldom been read rightly.
RUNAWAY = 10


@adds_metadata
def project(
    data: xr.Dataset,
    horizon: float = 10,
    exposure: Exposure | None = None,
    *,
    coherent: str | None = None,
    damping: float | None = None,
    years: float = YEARS,
    shock_years: float = SHOCK_YEARS,
    level: float = 0.95,
    draws: int = 1000,
    seed: int = 0,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> xr.Dataset:
    """Project the rate at each age, and with future populations the number of cases.

    The projection is a weighed mean of a few rules: the smooth rates stay level, their trend goes
    on, or the trends of period and cohort go on damped. Death rates from all causes may also come
    to fall at their usual pace. The weights follow from the table's size and from how well each
    rule did from earlier years of the same table, whose errors also give the prediction intervals.
    The shock of a single year is not carried on, and a jump stays as a level.

    Parameters
    ----------
    data : xarray.Dataset
        A table by age and period with at least eight years, or a result of `fit` whose terms are
        to be continued. Any other dimension is a stratum.
    horizon : float
        The years to look ahead. They are rounded up to whole periods.
    exposure : DataArray, Dataset or DataFrame, optional
        The person-years of each future period, by age and stratum: an array, a table, or the
        columns ``age``, ``period`` and ``exposure``. They are matched by label, and finer cells
        are added up.
    coherent : str, optional
        A dimension whose levels are projected together. Sexes or regions then share a trend, and
        their differences settle. Causes add up to the projection of their total.
    damping : float, optional
        The share of its slope that the trend at each age keeps from one year to the next, in place
        of those rules. With 1 it goes on in a straight line on the log scale, and with 0 it
        stops. The terms of a fit are damped by 0.97 unless this says otherwise.
    years : float
        How many of the last years give the trend.
    shock_years : float
        A sudden change that began within so many of the last years is a shock, and is not carried
        on. An older one is a jump, and stays. Give 0 if a recent change is known to last.
    level : float
        The level of the prediction intervals.
    draws, seed : int
        The number of simulated futures, and the seed that draws them.
    n_jobs : int
        The number of workers that share the strata, or -1 for all cores.
    progress : bool, optional
        Whether to show a progress bar; by default for long work at a terminal.

    Returns
    -------
    xarray.Dataset
        On the future periods: ``hazard`` with ``hazard_lower``, ``hazard_upper``,
        ``log_hazard_se`` and ``hazard_draws``. With `exposure`, also the expected ``events`` with
        ``events_lower``, ``events_upper`` and ``events_draws``, and ``total_events`` over all
        ages with its prediction interval. By age, ``kept_jump_ratio`` and ``dropped_shock_ratio``
        tell the sudden changes in the last period's rate, and ``rule_weight`` the weight of each
        ``rule``. The table is kept as ``past_events`` and ``past_exposure``. The attributes state
        the settings, with the one ``damping`` that comes nearest to the weighed rules.
        `life_table`, `standardize` and `survival` take the result.

    Examples
    --------
    >>> table = lg.from_counts(lg.datasets.bladder_it(), "D", "Y", age="age", period="period")
    >>> future = lg.project(table, horizon=10)
    >>> future.period.values, future.attrs["years"]
    (array([1980, 1985]), 25.0)
    >>> rates = 100_000 * future[["hazard", "hazard_lower", "hazard_upper"]]
    >>> rates.sel(age=70, period=1985).to_array().values.round()
    array([76., 59., 99.])
    """
    settings = Settings(damping, shock_years, level, draws, seed)
    is_fit = _is_fit(data)
    history = history_of(data, years)
    history.check_names("past_period", "origins", "rule")
    groups = groups_of(history, coherent)
    future, counts = history.future(horizon), history.counts()
    check_draws(draws, future.size * len(counts), copies=3.5 if exposure is None else 5.5)
    plan = Plan.of(history, future.shape[1], settings)
    unknown = [None] * len(counts)
    exposures: Sequence[Floats | None] = unknown
    if exposure is not None:
        aligned = future_exposure(exposure, history, future).transpose(*history.strata, *PLANE)
        exposures = list(aligned.values.reshape(-1, *future.shape))
    # A fit with jumps is projected as its table is, beside the regions that the user named.
    continues = is_fit and "jump_region" not in data
    centres = continued_fit(data, history, plan.continuation) if continues else unknown
    tasks = [
        StratumTask(*own)
        for own in zip(counts, exposures, centres, known_in(data, history), strict=True)
    ]
    outlooks = _outlooks(plan, groups, tasks, n_jobs, progress)
    _report(history, tasks, outlooks)
    each = [_variables(*own, level) for own in zip(outlooks, exposures, strict=True)]
    attrs = result_attributes(
        "projection",
        model=data.attrs.get("model") if is_fit else "standard",
        horizon=future.shape[1] * history.width,
        origin=float(future.breaks["period"][0]),
        damping=plan.continuation.damping
        if continues
        else settings.stated_damping([x.damping for x in outlooks]),
        **({} if coherent is None else {"coherent": coherent}),
        years=history.used * history.width,
        first_period=float(history.window.period[0]),
        shock_years=float(shock_years),
        level=level,
        draws=draws,
        seed=seed,
    )
    result = _labelled(history, future, each, plan).assign_attrs(attrs)
    return result.drop_dims("rule") if continues else result


def _outlooks(
    plan: Plan,
    groups: Sequence[Alone],
    tasks: Sequence[StratumTask],
    n_jobs: int,
    progress: bool | None,
) -> list[Outlook]:
    """Project all that the groups need, and join each group's."""
    needed = [group.tasks([tasks[place] for place in group.places]) for group in groups]
    work, every = partial(project_stratum, plan), list(chain.from_iterable(needed))
    done = iter(run_tasks(work, every, n_jobs=n_jobs, progress=progress, label="Strata"))
    outlooks: dict[int, Outlook] = {}
    for group, own in zip(groups, needed, strict=True):
        joined = group.joined(plan, own, list(islice(done, len(own))))
        outlooks |= zip(group.places, joined, strict=True)
    return [outlooks[place] for place in range(len(tasks))]


def count_limits(draws: Floats, expected: Floats, level: float) -> tuple[Floats, Floats]:
    """The prediction interval of counts: drawn ones, widened if need be to hold the expected."""
    shares = (1 - level) / 2, (1 + level) / 2
    lower, upper = np.quantile(draws, shares, axis=0, method="inverted_cdf")
    return np.minimum(lower, expected), np.maximum(upper, expected)


def _is_fit(data: object) -> bool:
    if not isinstance(data, xr.Dataset) or "hazard" not in data:
        return False
    check_not_summed(data)
    if (kind := data.attrs.get("kind")) != "surface":
        raise LexisGridError(
            f"Expected a table, or a result of fit; got a hazard of the kind {kind!r}."
        )
    return True


def _report(history: History, tasks: Sequence[StratumTask], outlooks: Sequence[Outlook]) -> None:
    """Warn of the strata whose projection is not to be taken at its word."""
    notes: dict[str, list[str]] = {}
    labels = stratum_names(history.table, history.strata)
    for label, task, outlook in zip(labels, tasks, outlooks, strict=True):
        if note := _note(task.counts.periods(slice(-history.used, None)), outlook):
            notes.setdefault(note, []).append(label)
    for note, strata in notes.items():
        warn(note.format(listing(strata)))


def _note(counts: Counts, outlook: Outlook) -> str | None:
    exposure = counts.exposure
    if np.isnan(outlook.log_hazard_se).all():
        return "The years used have no events{}, or only one period: the rates have no limits."
    if not outlook.converged:
        return "The fit of the trend did not converge{}; try other years=."
    if not exposure[:, -1].any():
        return "The last period has no counts{}, so the trend is extended to it undamped."
    if not exposure.any(axis=1).all():
        return "Some ages have no exposure in the years used{}: their rates follow other ages'."
    expected = outlook.hazard[:, 0] * exposure[:, -1]
    if expected @ outlook.log_hazard_se[:, 0] > VAGUE * expected.sum():
        return "There are too few events to tell a trend{}: pool strata, or give damping=0."
    last = outlook.hazard[:, -1] @ exposure[:, -1]
    observed = counts.events[:, -1].sum() + 1
    if last > RUNAWAY * observed:
        return (
            f"The rates{{}} are projected to rise more than {RUNAWAY} times. Check that the years "
            "used are comparable, and try fewer years= or a lower damping=."
        )
    if not outlook.origins:
        return "No earlier projection can be checked{}, so the intervals assume usual errors."
    return None


def _variables(outlook: Outlook, exposure: Floats | None, level: float) -> Variables:
    hazard, half_width = outlook.hazard, normal_quantile(level) * outlook.log_hazard_se
    with np.errstate(over="ignore", invalid="ignore"):
        limits = hazard * np.exp(-half_width), hazard * np.exp(half_width)
    variables: Variables = with_limits("hazard", PLANE, hazard, limits)
    variables["log_hazard_se"] = PLANE, outlook.log_hazard_se
    variables["hazard_draws"] = ("draw", *PLANE), outlook.hazard_draws
    variables["kept_jump_ratio"] = ("age",), np.exp(outlook.changes.kept)
    variables["dropped_shock_ratio"] = ("age",), np.exp(outlook.changes.dropped)
    variables["rule_weight"] = ("rule",), outlook.weights
    if exposure is not None and (drawn := outlook.events_draws) is not None:
        events, total = hazard * exposure, (hazard * exposure).sum(axis=0)
        variables["exposure"] = PLANE, exposure
        variables |= with_limits("events", PLANE, events, count_limits(drawn, events, level))
        variables["events_draws"] = ("draw", *PLANE), drawn
        total_limits = count_limits(drawn.sum(axis=1), total, level)
        variables |= with_limits("total_events", ("period",), total, total_limits)
    return variables | {"origins": ((), outlook.origins), "converged": ((), outlook.converged)}


def _labelled(
    history: History, future: Rectangles, each: Sequence[Variables], plan: Plan
) -> xr.Dataset:
    table = history.table
    strata = {dim: table[dim].values for dim in history.strata}
    own = {"draw": np.arange(plan.settings.draws), "rule": [rule.name for rule in plan.rules]}
    result = xr.Dataset(coords=future.coords() | strata | own)
    dims = table.events.dims
    cells = result.assign(events=(dims, np.empty([result.sizes[dim] for dim in dims])))
    past = {f"past_{name}": (("age", "past_period", *strata), table[name].values) for name in table}
    result = result.assign(stack_strata(each, history.strata, cells) | past)
    result = result.assign_coords(past_period=table.period.values)
    return result.transpose("draw", "age", "period", "past_period", ...)
