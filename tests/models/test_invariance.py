"""What must change no regression or curve: row order, padding, dtype, rounding and origin."""

from decimal import Decimal
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import lexisgrid as lg

TIMES = {"entry": "entry", "exit": "exit", "event": "event"}
STATES = {"entry": "entry", "left": "left", "right": "right", "ill": "ill", "exit": "exit"}
TOWNS = lg.Graph([("a", "b"), ("b", "c")], dim="town")
PROFILES = pd.DataFrame({"x": [0.5, 2.0], "sex": ["f", "m"], "town": ["c", "a"]})
MODELS = {
    "cox": lambda x, terms="x + sex": lg.cox(x, terms, strata="town", **TIMES),
    "frailty": lambda x, terms="x + sex": lg.cox(
        x, terms, frailty=lg.Frailty("town", variance=0.5, graph=TOWNS), **TIMES
    ),
    "spline": lambda x, terms="x + sex": lg.spline_hazard(
        x, terms, strata="town", knots=3, kappa=10, **TIMES
    ),
    "illness_death": lambda x, terms="x + sex": lg.illness_death(
        x, terms, dead="event", baseline="weibull", **STATES
    ),
    "case_crossover": lambda x, terms="x + sex": lg.case_crossover(
        x, terms, "date", "count", location="town"
    ),
    "kernel": lambda x: lg.kernel_hazard(x, bandwidth=1, **TIMES),
}


def cohort(size=240):
    """Times in tenths, so that many are tied."""
    rng = np.random.default_rng(0)
    entry = rng.integers(10, size=size)
    left = entry + rng.integers(1, 20, size)
    right = left + rng.integers(3, size=size)
    times = {"entry": entry, "left": left, "right": right, "exit": right + rng.integers(1, 9, size)}
    return (pd.DataFrame(times) / 10).assign(
        event=rng.random(size) < 0.7,
        ill=rng.random(size) < 0.5,
        x=rng.integers(20, size=size) / 4,
        sex=rng.choice(["f", "m"], size),
        town=np.resize(["a", "b", "c"], size),
        date=pd.date_range("2020", periods=size // 3).repeat(3),
        count=rng.binomial(20, 0.5, size),
    )


def padded(frame, rng):
    spaces = np.array(["", " ", "\t"])
    return frame.assign(
        sex=[label + rng.choice(spaces) for label in frame.sex],
        town=[rng.choice(spaces) + label for label in frame.town],
    )


def rounded(frame, rng):
    times = frame[["entry", "left", "right", "exit"]]
    return frame.assign(**times * (1 + 4e-16 * rng.integers(-1, 2, times.shape)))


CHANGES = {
    "order": lambda frame, rng: frame.iloc[rng.permutation(len(frame))],
    "padding": padded,
    "padded categories": lambda frame, rng: padded(frame, rng).astype(
        {"sex": "category", "town": "category"}
    ),
    "rounding": rounded,
    "text": lambda frame, rng: frame.astype(str),
    "objects": lambda frame, rng: frame.astype(object),
    "decimals": lambda frame, rng: frame.assign(x=frame.x.map(Decimal)),
    "arrow": lambda frame, rng: frame.convert_dtypes(dtype_backend="pyarrow"),
    "narrow": lambda frame, rng: frame.astype({"x": "Float32", "count": "uint8", "event": "Int8"}),
}


@cache
def fitted(model):
    return MODELS[model](cohort())


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("model", MODELS)
def test_the_form_of_the_data_changes_no_result(model, change):
    changed = MODELS[model](CHANGES[change](cohort(), np.random.default_rng(1)))
    xr.testing.assert_allclose(changed, fitted(model), rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("model", ["cox", "frailty", "spline"])
def test_the_form_of_profiles_changes_no_prediction(model):
    expected = lg.survival(fitted(model), PROFILES, times=2)
    for profiles in (padded(PROFILES, np.random.default_rng(0)), PROFILES.astype(str)):
        xr.testing.assert_allclose(lg.survival(fitted(model), profiles, times=2), expected)


@pytest.mark.parametrize("model", ["cox", "kernel"])
def test_a_time_to_predict_at_is_tied_with_an_event(model):
    exact = lg.survival(fitted(model), start=0.6, times=[0.6, 1.2]).survival
    for error in (-1e-15, 1e-15):
        near = lg.survival(fitted(model), start=0.6 + error, times=[0.6, 1.2 + error]).survival
        assert_allclose(near, exact)


@pytest.mark.parametrize("model", [name for name in MODELS if name != "kernel"])
def test_the_origin_of_a_covariate_raises_no_alarm(model):
    frame = cohort().assign(x=lambda own: own.x + 1, year=lambda own: own.x + 2000)
    far, near = MODELS[model](frame, "year + I(year**2)"), MODELS[model](frame, "x + I(x**2)")
    assert far.converged
    assert_allclose(far.coef.isel(term=1), near.coef.isel(term=1), rtol=1e-3)


def test_an_infinite_coefficient_is_named_beside_nearly_collinear_ones():
    frame = cohort().assign(year=lambda own: own.x + 2000)
    frame["spared"] = ~frame.event & (frame.sex == "f")
    with pytest.warns(lg.LexisGridWarning, match="coefficients of spared may be infinite"):
        assert not MODELS["cox"](frame, "year + I(year**2) + spared").converged


@pytest.mark.parametrize("model", ["cox", "spline", "kernel", "illness_death"])
def test_dates_serve_as_times_in_calendar_time_only(model):
    predict = lg.state_probabilities if model == "illness_death" else lg.survival
    dates = pd.to_datetime(["2002-01-01", "2003-01-01"])
    for times in (dates, pd.to_timedelta([1, 2], "D")):
        with pytest.raises(lg.LexisGridError, match="must be numbers"):
            predict(fitted(model), times=times)
    frame = cohort()
    frame[["entry", "left", "right", "exit"]] += 2000
    if model == "illness_death":
        fit = lg.illness_death(frame, dead="event", knots=2, kappa=1, **STATES)
    else:
        fit = MODELS[model](frame)
    expected = predict(fit, start=2001, times=[2002, 2003])
    for times in (dates, dates.to_numpy(), dates.date, ["2002-01-01", "1 Jan 2003"]):
        assert predict(fit, start=pd.Timestamp("2001"), times=times).equals(expected)


@pytest.mark.parametrize("model", ["cox", "frailty", "spline", "kernel", "illness_death"])
def test_a_renamed_or_masked_fit_predicts_or_names_the_cause(model):
    fit = fitted(model)
    predict = lg.state_probabilities if model == "illness_death" else lg.survival
    altered = [fit.rename({dim: "other"}) for dim in fit.dims]
    altered += [fit.where(fit.time < 2)]
    for other in altered:
        try:
            found = predict(other, times=1.5)
        except lg.LexisGridError:
            continue
        assert_allclose(found.to_dataarray(), predict(fit, times=1.5).to_dataarray())


def test_whole_weights_are_frequencies_under_breslows_rule():
    frame = cohort()
    grouped = frame.groupby(["exit", "event", "sex"]).size().reset_index(name="rows")
    weighted = lg.cox(grouped, "sex", weights="rows", ties="breslow")
    plain = lg.cox(frame, "sex", ties="breslow")
    assert_allclose(weighted[["coef", "se"]].to_dataarray(), plain[["coef", "se"]].to_dataarray())
    assert weighted.weighted_events == plain.events > weighted.events


def test_a_natural_spline_fits_as_its_centred_form_does():
    plain, centred = (
        MODELS["cox"](cohort(), f"cr(x, {options}) * sex")
        for options in ("df=4", "df=3, constraints='center'")
    )
    assert plain.sizes["term"] == 7
    assert_allclose(plain.loglik, centred.loglik)


def test_illness_and_death_may_be_coded():
    frame = cohort()
    options = {"dead": "event", "baseline": "weibull", **STATES}
    for coded, values in (
        (frame.assign(ill=frame.ill + 1), {"event_value": 2}),
        (frame.assign(ill=frame.ill + 1, event=frame.event + 1), {"event_value": 2}),
        (frame.assign(event=np.where(frame.event, "x", "y")), {"dead_value": "x"}),
    ):
        found = lg.illness_death(coded, "x + sex", **options, **values)
        assert found.loglik == fitted("illness_death").loglik
