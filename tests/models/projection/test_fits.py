"""Projections that continue the terms and the jumps of a fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lexisgrid as lg
from lexisgrid.models.projection.changes import continued_region
from lexisgrid.models.projection.continuation import Continuation
from tests.models.projection.registers import falling, off_by, project, raised, register

SURFACE = lg.Term(("age", "period"), lg.Ridge(order=2), spacing=10, name="surface")


def test_the_terms_of_a_fit_are_continued():
    terms = [lg.Term(x, lg.Ridge(order=2)) for x in ("age", "period")]
    fit = lg.fit(register(seed=0), terms=terms, overdispersion=True)
    effect = fit.period_effect.values
    slope = np.mean([(effect[-1] - effect[-1 - span]) / span for span in (5, 10, 20)])
    expected = fit.hazard.values[:, -1:] * np.exp(slope * np.cumsum(0.9 ** np.arange(1, 11)))
    assert_allclose(project(fit, damping=0.9).hazard, expected)


def test_an_age_cohort_fit_moves_its_cohorts():
    def rate(age, period):
        return np.exp(-9 + 0.08 * age + 0.2 * np.sin((period - age) / 4))

    table = register(rate, np.arange(50, 70), np.arange(2005, 2020))
    fit = lg.fit(table, terms=[lg.Term(x, lg.Ridge(order=2)) for x in ("age", "cohort")])
    assert off_by(project(fit).sel(age=slice(60, None)), rate) < 0.01


def test_independent_period_effects_of_a_fit_pass():
    shocks = lg.Term("period", lg.Ridge(order=0), heavy_tails=True)
    fit = lg.fit(register(raised(2019)), terms=[SURFACE, shocks])
    assert off_by(project(fit), falling) < 0.01


@pytest.mark.parametrize(("since", "truth"), [(2013, raised(2013)), (2018, falling)])
def test_segments_beside_a_trend_stay_unless_they_are_recent(since, truth):
    fit = lg.fit(
        register(raised(since), periods=range(2004, 2020), seed=0),
        terms=[SURFACE, lg.Term("period", "adaptive")],
    )
    assert off_by(project(fit).sel(age=slice(50, None)), truth) < 0.03


def test_segments_alone_have_no_trend():
    fit = lg.fit(register(periods=range(2012, 2020), people=4e3, seed=0), overdispersion=True)
    with pytest.warns(lg.LexisGridWarning, match="no trend"):
        future = project(fit)
    assert_allclose(future.hazard.sel(period=2029), fit.hazard.sel(period=2019))


@pytest.mark.parametrize(
    ("region", "lasts"),
    [
        (lambda a, p: (p >= 10) & (a >= 5) & (a < 12), True),
        (lambda a, p: (p >= 10) & (p < 15), True),
        (lambda a, p: (p - a >= 8) & (p - a < 12), True),
        (lambda a, p: p - a >= 8, True),
        (lambda a, p: (p - a >= 8) & (a >= 3) & (a < 8), True),
        (lambda a, p: (p >= 17) & (a >= 5), False),
    ],
    ids=["ages", "ended", "cohorts", "later cohorts", "ages of cohorts", "recent"],
)
def test_a_region_keeps_its_limits(region, lasts):
    age, period = np.mgrid[:25, :30]
    whole, rules = region(age, period), Continuation(np.arange(25) + 0.5, 1.0, 20, 10, 1, 3)
    np.testing.assert_array_equal(continued_region(whole[:, :20], rules), whole[:, 20:] & lasts)


@pytest.mark.parametrize(
    ("rate", "truth"),
    [(raised(2012, ages=(50, 65)),) * 2, (raised(2018, ages=(60, 100)), falling)],
    ids=["a past jump", "a recent shock"],
)
def test_a_fit_with_jumps(rate, truth):
    fit = lg.fit(register(rate, periods=range(2004, 2020), seed=0), model="jumps")
    assert off_by(project(fit).sel(age=slice(50, None)), truth) < 0.04


def test_the_fall_of_danish_diabetes_stays_as_a_level():
    frame = lg.datasets.diabetes_dk().query("20 <= A < 90 and sex == 'F'")
    table = lg.from_counts(frame, "D", "Y", age="A", period="P")
    table = lg.aggregate(table, lg.Rectangles(range(20, 91, 5), range(1996, 2018)))
    future = project(lg.fit(table, model="jumps")).sel(age=slice(50, None))
    since = table.sel(age=slice(50, None), period=slice(2013, None)).sum("period")
    assert (future.kept_jump_ratio < 0.85).all()
    assert 0.9 < (future.hazard / (since.events / since.exposure)).mean() < 1.3
