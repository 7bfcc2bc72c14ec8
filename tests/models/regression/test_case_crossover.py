import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import lexisgrid as lg
from tests.models.regression.test_cox import from_r

MISSING = pytest.mark.filterwarnings("ignore:.*with a missing value")


def series(days=150, mean=3.0, shape=None, seed=0):
    """Two towns, whose days span 1970; with a `shape` the counts are overdispersed."""
    rng, dates = np.random.default_rng(seed), pd.date_range("1969-11-20", periods=days)
    frame = pd.DataFrame({"town": np.repeat(["a", "b"], days), "date": np.tile(dates, 2)})
    frame["smoke"], frame["heat"] = rng.normal(size=(2, 2 * days))
    noise = rng.gamma(shape, 1 / shape, 2 * days) if shape else 1
    return frame.assign(deaths=rng.poisson(mean * noise * np.exp(0.2 * frame.smoke)))


def fitted(frame, formula="smoke + heat", **options):
    return lg.case_crossover(frame, formula, **{"events": "deaths", "location": "town"} | options)


def cases_of(frame):
    return frame.loc[frame.index.repeat(frame.deaths)].reset_index(drop=True)


@MISSING
@pytest.mark.parametrize("formula", ["pm10", "temp", "pm10+temp", "pm10_lag1+temp"])
def test_chicago_is_as_in_r(shared, formula):
    theirs = from_r("case_crossover_chicago")["models"][formula]
    frame, lags = (
        pd.read_csv(shared / "data/chicago.csv"),
        {"pm10": 1} if "lag" in formula else None,
    )
    with pytest.warns(lg.LexisGridWarning, match="overdispersed|missing"):
        fit = lg.case_crossover(frame, formula, "date", "death", lags=lags)
    quasi = lg.case_crossover(frame, formula, "date", "death", lags=lags, overdispersion=True)
    for ours, name in [(fit.coef, "coef"), (fit.se, "se"), (quasi.se, "se_quasi")]:
        assert_allclose(ours, list(theirs[name].values()), rtol=1e-6)
    assert_allclose(fit.loglik, theirs["conditional_loglik"], atol=1e-6, rtol=0)
    assert_allclose(fit.dispersion, theirs["pearson_dispersion"], rtol=1e-6)
    assert [fit.n, fit.events] == [theirs["days"], theirs["deaths"]]
    assert fit.df_residual == theirs["df_residual"]


@pytest.mark.parametrize("offsets", [None, [1], [7, 14]])
def test_the_grouped_likelihood_is_that_of_a_matched_set_for_each_person(offsets):
    frame = series().sample(frac=0.9, random_state=0)  # shuffled, and with days missing
    fit = fitted(frame, referents="symmetric" if offsets else "time-stratified", offsets=offsets)
    pairs = cases_of(frame)[["town", "date"]].reset_index(names="person")
    pairs = pairs.merge(frame, on="town", suffixes=("_case", ""))
    gap = (pairs.date - pairs.date_case).dt.days.abs()
    same_month = pairs.date.dt.to_period("M") == pairs.date_case.dt.to_period("M")
    sets = pairs.assign(event=gap == 0, exit=1)
    sets = sets[gap.isin([0, *offsets]) if offsets else same_month & (gap % 7 == 0)]
    each = lg.cox(sets, "smoke + heat", strata="person")
    for name in ("coef", "covariance", "loglik", "loglik_null", "events"):
        assert_allclose(fit[name], each[name], rtol=1e-9)
    risk = np.exp(sets[["smoke", "heat"]] @ fit.coef.values)
    chance = (risk / risk.groupby(sets.person).transform("sum"))[sets.event]
    assert float(fit.loglik) == pytest.approx(np.log(chance).sum(), rel=1e-12)


def test_cases_give_what_their_counts_give():
    frame = series()
    fit, cases, before = fitted(frame), cases_of(frame), frame.copy()
    daily = frame.assign(date=frame.date.dt.strftime("%Y-%m-%d"))
    moments = cases[["town", "date"]].assign(date=cases.date + pd.Timedelta(hours=13))
    xr.testing.assert_allclose(fitted(moments, events=None, daily=daily), fit)
    with pytest.warns(lg.LexisGridWarning, match="days have no case"):
        alone = fitted(cases, events=None)
    xr.testing.assert_allclose(alone, fitted(frame[frame.deaths > 0]))
    with pytest.warns(lg.LexisGridWarning, match="cases are left out"):
        fitted(cases, events=None, daily=frame[10:])
    pd.testing.assert_frame_equal(frame, before)
    lg.save(fit, "fit.nc")
    xr.testing.assert_identical(lg.load("fit.nc"), fit)


def test_a_trait_of_the_cases_modifies_the_effect():
    frame = series()
    cases = cases_of(frame)[["town", "date"]].assign(old=lambda rows: rows.index % 2)
    options = {"events": None, "daily": frame}
    fit = fitted(cases, "smoke + smoke:old", location=["town", "old"], **options)
    apart = [fitted(part, "smoke", **options).coef.item() for _, part in cases.groupby("old")]
    assert_allclose(fit.coef.cumsum(), apart, rtol=1e-7)


@MISSING
def test_lags_follow_the_calendar_of_each_location():
    frame = series()
    frame["earlier"] = frame.smoke.mask(frame.index == 20).groupby(frame.town).shift(2)
    frame = frame.drop(20).sample(frac=1, random_state=0)
    fit = fitted(frame, "smoke + smoke_lag2", lags={"smoke": 2})
    assert_allclose(fit.coef, fitted(frame, "smoke + earlier").coef, rtol=1e-10)
    assert fit.n == 300 - 1 - 4 - 1


@pytest.mark.parametrize("referents", ["time-stratified", "symmetric"])
def test_overdispersion_is_measured_and_widens_the_errors(referents):
    frame = series(2000, mean=50, shape=50)
    with pytest.warns(lg.LexisGridWarning, match="overdispersed"):
        plain = fitted(frame, referents=referents)
    fit = fitted(frame, referents=referents, overdispersion=True)
    assert float(fit.dispersion) == pytest.approx(2, rel=0.1)
    assert_allclose(fit.se, plain.se * np.sqrt(fit.dispersion))


def test_an_infinite_coefficient_is_named():
    frame = series()
    with pytest.warns(lg.LexisGridWarning, match="of calm may be infinite"):
        assert not fitted(frame.assign(calm=frame.deaths == 0), "smoke + calm").converged


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"location": None}, "each day once"),
        ({}, {"location": None, "events": None}, "same value for all cases"),
        ({}, {"formula": "smoke + town"}, r"town\[T.b\] do not vary"),
        ({}, {"events": None}, "column of counts"),
        ({}, {"formula": "1"}, "must name an exposure"),
        ({}, {"lags": {"smoke": 1}}, "does not use"),
        ({}, {"lags": {"smoke": -1}}, "whole number from 0"),
        ({}, {"offsets": 7}, "symmetric"),
        ({}, {"referents": "symmetric", "offsets": 0}, "whole number from 1"),
        ({}, {"referents": "symmetric", "offsets": 999}, "No case has a referent"),
        ({"date": 5}, {}, "a date such as"),
        ({"date": "1/2/2001"}, {}, "ambiguous"),
        ({"deaths": -1}, {}, "not negative"),
        ({"deaths": 0}, {}, "no events"),
    ],
)
def test_bad_input_is_named(change, options, message):
    with pytest.raises(lg.LexisGridError, match=message):
        fitted(series().assign(**change), **options)
