"""Confidence intervals with few events, against the exact Poisson and gamma intervals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2, gamma

import lexisgrid as lg

NONE = chi2.ppf(0.975, 2) / 2  # the upper limit of a count of 0
SEGI = np.array([12, 10, 9, 9, 8, 8, 6, 6, 6, 6, 5, 4, 4, 3, 2, 1, 0.5, 0.5]) / 100
YEARS = np.linspace(3000, 300, 18)


def by_age(events):
    """A table with a stratum for each row of events."""
    events = np.atleast_2d(events)
    cells = pd.MultiIndex.from_product([range(len(events)), range(0, 90, 5)], names=["run", "age"])
    frame = cells.to_frame(index=False)
    frame = frame.assign(events=events.ravel(), exposure=np.tile(YEARS, len(events)))
    return lg.from_counts(frame, age="age", by="run", open_age=True)


@pytest.fixture
def men_without_events():
    cells = pd.MultiIndex.from_product([[0, 10], [1990, 2000], ["f", "m"]])
    frame = cells.to_frame(index=False, name=["age", "period", "sex"]).assign(exposure=1000.0)
    frame["events"] = np.where(frame.sex == "f", 50, 0)
    return lg.from_counts(frame, age="age", period="period", by="sex")


@pytest.mark.parametrize(("each", "conf_type"), [(0, None), (1, None), (40, "gamma")])
def test_a_standardised_rate_has_fay_and_feuers_interval(each, conf_type):
    events, weights = each * (np.arange(18) > 11), SEGI / YEARS
    rate, variance, most = weights @ events, weights**2 @ events, weights.max()
    found = lg.standardize(by_age(events), "segi", conf_type=conf_type)
    mean, spread = rate + most, variance + most**2
    assert_allclose(found.rate_upper, gamma.ppf(0.975, mean**2 / spread, scale=spread / mean))
    lower = gamma.ppf(0.025, rate**2 / variance, scale=variance / rate) if each else 0
    assert_allclose(found.rate_lower, lower)


@pytest.mark.parametrize("expected", [1, 2, 5])
def test_the_intervals_cover_the_truth(expected):
    hazard = np.exp(0.25 * np.arange(18))
    hazard *= expected / (hazard @ YEARS)
    table = by_age(np.random.default_rng(0).poisson(hazard * YEARS, (300, 18)))
    truth = by_age(hazard * YEARS).isel(run=0, drop=True)
    for name, summary in {
        "rate": lambda x: lg.standardize(x, "segi"),
        "survival": lambda x: lg.survival(x, times=85),
        "life_expectancy": lambda x: lg.life_table(x, end=85).isel(age=0),
    }.items():
        found, true = summary(table), summary(truth)[name]
        assert ((found[f"{name}_lower"] <= true) & (true <= found[f"{name}_upper"])).mean() >= 0.94


@pytest.mark.filterwarnings("ignore::lexisgrid.LexisGridWarning")
@pytest.mark.parametrize(
    ("model", "years"),
    [
        (lambda table: table, 1000),
        (lg.fit, 4000),
        (lambda table: lg.fit(table, lg.Ridge(kappa=1)), 4000),
        (lambda table: lg.fit(table, covariates="sex"), 4000),
        (lambda table: lg.bootstrap(table, lg.AdaptiveRidge(kappa=5), draws=3), 4000),
        (lambda table: lg.reproject(lg.fit(table), ("age", "period")), 4000),
    ],
    ids=["table", "segments", "smooth", "covariate", "ensemble", "reprojection"],
)
def test_no_summary_of_no_events_is_certain(men_without_events, model, years):
    """The limit is that of no events in the person-years that the model pools."""
    result, upper = model(men_without_events), NONE / years
    men = {"sex": "m", "period": 1990}
    assert_allclose(lg.hazard_at(result, age=5, period=1995).hazard_upper.sel(sex="m"), upper)
    assert_allclose(lg.survival(result, times=10).survival_lower.sel(men), np.exp(-10 * upper))
    assert_allclose(lg.standardize(result, end=10).rate_upper.sel(men), upper)
    lives = lg.life_table(result, end=10).sel(men)
    assert_allclose(lives.hazard_upper, upper)
    assert_allclose(lives.life_expectancy_lower, -np.expm1(-10 * upper) / upper)
    assert_allclose(lives.life_expectancy_upper, 10)


def test_an_open_age_group_has_the_exact_interval_of_its_life_expectancy():
    frame = pd.DataFrame({"age": [0, 80], "events": [500, 3], "exposure": [5e4, 20]})
    old = lg.life_table(lg.from_counts(frame, age="age", open_age=True)).sel(age=80)
    exact = 20 / (chi2.ppf([0.975, 0.025], [8, 6]) / 2)
    assert_allclose([old.life_expectancy_lower, old.life_expectancy_upper], exact)


def test_survival_is_uncertain_before_the_first_event():
    frame = pd.DataFrame({"exit": np.arange(10.0, 30), "event": True})
    for fit in (lg.cox(frame), lg.kernel_hazard(frame, bandwidth=5)):
        assert_allclose(lg.survival(fit, times=[0, 5]).cumulative_hazard_upper, [0, NONE / 20])
        first = lg.survival(fit, times=10, conf_type="gamma").cumulative_hazard_upper
        assert_allclose(first, chi2.ppf(0.975, 4) / 2 / 20)
    quiet = pd.DataFrame({"exit": [10.0] * 8, "event": False, "group": "b"})
    fit = lg.cox(pd.concat([frame.assign(group="a"), quiet]), strata="group")
    assert_allclose(lg.survival(fit, times=10).cumulative_hazard_upper.sel(stratum="b"), NONE / 8)


@pytest.mark.parametrize(
    ("conf_type", "lower", "upper"),
    [
        ("log", 0.3463329968, 0.4872845284),
        ("log-log", 0.3403312134, 0.4798465611),
        ("plain", 0.3406728175, 0.4809419608),
        ("logit", 0.3429022289, 0.4822899383),
        ("arcsin", 0.3418148805, 0.4816094122),
    ],
)
def test_conf_type_is_that_of_r(conf_type, lower, upper):
    """survival 3.5-3: survfit(coxph(Surv(time, status) ~ 1, lung), conf.type) at day 365."""
    lung = lg.datasets.lung()
    found = lg.survival(lg.cox(lung, None, "time", "dead"), times=365, conf_type=conf_type)
    assert_allclose([found.survival_lower[0], found.survival_upper[0]], [lower, upper], 1e-7)


def test_every_family_takes_conf_type(bladder):
    lung = lg.datasets.lung()
    spline = lg.spline_hazard(lung, exit="time", event="dead", baseline="weibull")
    for fit in (bladder, spline, lg.kernel_hazard(lung, "time", "dead", bandwidth=99)):
        found = lg.survival(fit, times=70, conf_type="plain")
        assert_allclose(found.survival_lower + found.survival_upper, 2 * found.survival)
        with pytest.raises(lg.LexisGridError, match="conf_type must be one of"):
            lg.survival(fit, conf_type="wald")
