import gzip
import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import lexisgrid as lg

TIES = pytest.mark.parametrize("ties", ["efron", "breslow"])
MODEL = {"exit": "month", "event": "dead", "entry": "entry", "strata": "sex"}
FORMULA = "age + C(`ph.ecog`)"
PROFILES = pd.DataFrame({"age": [50, 70], "ph.ecog": [0, 2], "sex": [1, 2]}, index=["fit", "ill"])


def from_r(name):
    """R's numbers; tests/reference/README.md has the calls."""
    path = Path(__file__).parents[2] / "reference" / f"{name}.json.gz"
    return json.loads(gzip.decompress(path.read_bytes()))


def assert_as_r(fit, model, ties):
    assert (fit.n, fit.events) == (model["n"], model["events"])
    for name in ("coef", "se"):
        assert_allclose(fit[name], list(model[ties][name].values()), rtol=1e-6)
    for name in ("loglik", "loglik_null"):
        assert float(fit[name]) == pytest.approx(model[ties][name], abs=1e-6)


@pytest.fixture
def lung():
    """Heavy ties, late entry and fractional weights, as in cox_options.R."""
    frame = lg.datasets.lung().dropna(subset=["inst", "ph.ecog"])
    frame = frame.assign(month=np.ceil(frame.time / 30), w=0.5 + frame.age % 4 / 3)
    return frame.assign(entry=np.floor(frame.month * (frame.age % 3) / 4))


@TIES
def test_lung_is_as_in_r(ties):
    models, frame = from_r("cox")["models"], lg.datasets.lung()
    assert_as_r(lg.cox(frame, "age + sex", "time", "dead", ties=ties), models["lung_age_sex"], ties)
    with pytest.warns(lg.LexisGridWarning, match="1 rows? with a missing"):
        fit = lg.cox(frame, "age + sex + ph.ecog", "time", "dead", ties=ties)
    assert_as_r(fit, models["lung_age_sex_ecog"], ties)
    with pytest.warns(lg.LexisGridWarning, match="15 rows with a missing"):
        fit = lg.cox(frame, "age + ph.ecog + wt.loss", "time", "dead", strata="sex", ties=ties)
    assert_as_r(fit, models["lung_stratified"], ties)


@TIES
def test_flchain_is_as_in_r(shared, ties):
    models, frame = from_r("cox")["models"], pd.read_csv(shared / "data/flchain.csv")
    frame = frame.assign(male=frame.sex == "M", exit=frame.age + frame.futime / 365.25)
    fit = lg.cox(frame, "age + male + kappa + lambda", "futime", "death", ties=ties)
    assert_as_r(fit, models["flchain_followup"], ties)
    options = {"event": "death", "entry": "age", "ties": ties}
    with pytest.warns(lg.LexisGridWarning, match="3 rows without follow-up.* 3 events"):
        fit = lg.cox(frame, "male + kappa + lambda + mgus", **options)
    assert_as_r(fit, models["flchain_age_scale"], ties)
    complete = frame.query("futime > 0").dropna(subset="creatinine")
    fit = lg.cox(complete, "kappa + lambda + creatinine", strata="sex", **options)
    assert_as_r(fit, models["flchain_age_scale_stratified"], ties)


@TIES
@pytest.mark.parametrize("sparse", [False, True])
def test_weights_and_robust_errors_are_as_in_r(lung, ties, sparse):
    theirs = from_r("cox_options")[ties]
    options = MODEL | {"weights": "w", "ties": ties, "sparse": sparse}
    fit = lg.cox(lung, FORMULA, **options)
    assert_allclose(fit.coef, theirs["coef"], rtol=1e-6)
    assert_allclose([fit.loglik_null, fit.loglik], theirs["loglik"], rtol=1e-10)
    assert_allclose(fit.se, theirs["row_se"], rtol=1e-6)
    assert_allclose(fit.model_se, theirs["model_se"], rtol=1e-6)
    assert_allclose(lg.cox(lung, FORMULA, cluster="inst", **options).se, theirs["centre_se"], 1e-6)


@TIES
@pytest.mark.parametrize(
    ("name", "weights", "start"),
    [("plain", None, None), ("weighted", "w", None), ("later", None, 6)],
)
def test_survival_of_a_loaded_fit_is_as_in_r(lung, ties, name, weights, start):
    fit = lg.cox(lung, FORMULA, **MODEL, ties=ties, weights=weights, robust=False)
    lg.save(fit, "fit.nc")
    xr.testing.assert_identical(lg.load("fit.nc"), fit)
    curves = lg.survival(lg.load("fit.nc"), PROFILES, times=[7, 12, 24], start=start)
    for ours, theirs in {"": "surv", "_lower": "lower", "_upper": "upper"}.items():
        expected = from_r("cox_options")[ties][name][theirs]
        assert_allclose(curves["survival" + ours].values.ravel(), expected, rtol=1e-6)
    assert_allclose(curves.cumulative_risk_lower, 1 - curves.survival_upper, atol=1e-15)
    assert list(curves.profile) == ["fit", "ill"]
    lg.save(curves, "curves.nc")
    xr.testing.assert_identical(lg.load("curves.nc"), curves)


def test_baseline_with_late_entry_by_hand():
    frame = {"entry": [2, 0, 0, 1, 4], "exit": [5, 2, 3, 5, 6], "event": [1, 1, 1, 0, 0]}
    fit = lg.cox(frame, None, entry="entry", sparse=True)
    assert fit.at_risk.values.tolist() == [3, 3, 3]  # the first row is not at risk at its entry
    assert_allclose(fit.cumulative_hazard, [1 / 3, 2 / 3, 1])
    lg.save(fit, "fit.nc")
    xr.testing.assert_identical(lg.load("fit.nc"), fit)
    curve = lg.survival(fit)
    assert curve.survival.dims == ("time",)
    assert curve.time.values.tolist() == [0, 2, 3, 5]
    assert_allclose(curve.survival, np.exp([0, -1 / 3, -2 / 3, -1]))
    late = lg.survival(fit, start=2, times=[2, 4, 6, 7]).survival
    assert_allclose(late, np.exp([0, -1 / 3, -2 / 3, np.nan]))


def test_a_stratum_without_events_survives(lung):
    lung["sex"] = lung.sex.where(lung.dead | (lung.age < 70), 0)
    curves = lg.survival(lg.cox(lung, "age", **MODEL), times=[10])
    assert list(curves.stratum) == [0, 1, 2]
    assert (curves.survival.values.ravel() == 1).tolist() == [True, False, False]


def test_order_units_and_split_rows_do_not_matter(lung):
    before, middle = lung.copy(), (lung.entry + lung.month) / 2
    fit = lg.cox(lung, FORMULA, **MODEL, cluster="inst")
    pd.testing.assert_frame_equal(lung, before)
    split = pd.concat([lung.assign(month=middle, dead=False), lung.assign(entry=middle)])
    split = split.assign(age=1e9 * split.age + 1e13).sample(frac=1, random_state=0)
    other = lg.cox(split, FORMULA, **MODEL, cluster="inst")
    assert_allclose(other.coef * [1e9, 1, 1, 1], fit.coef, rtol=1e-8)
    assert_allclose(other.p_value, fit.p_value, rtol=1e-7)


def test_whole_weights_repeat_rows(lung):
    lung["w"] = lung.age % 3
    weighted = lg.cox(lung, "age", **MODEL, weights="w", ties="breslow")
    repeated = lg.cox(lung.loc[lung.index.repeat(lung.w)], "age", **MODEL, ties="breslow")
    for name in ("coef", "se", "loglik", "at_risk"):
        assert_allclose(weighted[name], repeated[name], rtol=1e-9)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_weights_does_not_matter(lung, unit):
    fit, other = (
        lg.cox(lung.assign(w=k * lung.w), "age", **MODEL, weights="w", robust=True)
        for k in (1, unit)
    )
    assert_allclose([other.coef, other.se], [fit.coef, fit.se], rtol=1e-9)


def test_an_outlier_without_risk_is_not_taken_for_an_infinite_coefficient(lung):
    odd = lung.index[~lung.dead][0]
    fit = lg.cox(lung.assign(age=lung.age.mask(lung.index == odd, -1e6)), "age", **MODEL)
    assert_allclose(fit.coef, lg.cox(lung.drop(odd), "age", **MODEL).coef, rtol=1e-6)


def test_dates_give_calendar_time(lung):
    dates = {x: pd.Timestamp("2001") + pd.to_timedelta(lung[x], "D") for x in ("entry", "month")}
    fit = lg.cox(lung.assign(**dates), "age", **MODEL)
    assert_allclose(fit.coef, lg.cox(lung, "age", **MODEL).coef)


def test_a_wide_sparse_design_gives_the_dense_fit():
    rng = np.random.default_rng(0)
    ward, x = rng.integers(60, size=3000), rng.normal(50, 10, 3000)
    time = rng.exponential(np.exp(-0.03 * x - rng.normal(0, 0.5, 60)[ward]))
    frame = pd.DataFrame({"exit": time, "event": rng.random(3000) < 0.7, "ward": ward, "x": x})
    dense, sparse = (lg.cox(frame, "x + C(ward)", sparse=flag) for flag in (False, True))
    assert_allclose(sparse.coef, dense.coef, atol=1e-7)
    assert_allclose(sparse.covariance, dense.covariance, atol=1e-8)
    xr.testing.assert_allclose(lg.survival(sparse, frame[:3]), lg.survival(dense, frame[:3]))


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("values", ["~dead & (age > 70)", "time < 100", "-time"])
def test_an_infinite_coefficient_is_named(lung, values, sparse):
    frame = lung.assign(odd=lung.eval(values))
    with pytest.warns(lg.LexisGridWarning, match="of odd may be infinite"):
        fit = lg.cox(frame, "age + odd", "time", "dead", sparse=sparse)
    assert not fit.converged


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"formula": "age + I(2 * age)"}, "collinear with age"),
        ({}, {"formula": "age + sex"}, "sex do not vary"),
        ({}, {"formula": "age + sex", "sparse": True}, "sex do not vary"),
        ({}, {"event": "status"}, "'status' has 2"),
        ({}, {"exit": "mnth"}, "Did you mean 'month'"),
        ({}, {"ties": "exact"}, "ties must be"),
        ({}, {"cluster": "inst", "robust": False}, "robust"),
        ({}, {"frailty": "inst"}, "must be a Frailty"),
        ({"one": 1}, {"cluster": "one"}, "more than one cluster"),
        ({"dead": 0}, {}, "no events"),
        ({"entry": 5}, {}, "from 'entry' on"),
        ({"month": -1}, {"entry": None}, "not negative"),
        ({"month": "2001-01-01"}, {}, "both be dates"),
        ({"w": -1}, {"weights": "w"}, "not negative"),
    ],
)
def test_bad_input_is_named(lung, change, options, message):
    with pytest.raises(lg.LexisGridError, match=message):
        lg.cox(lung.assign(**change), **({"formula": "age"} | MODEL | options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"profiles": PROFILES.assign(sex=3)}, "no stratum 3 of sex"),
        ({"profiles": PROFILES[["age"]]}, "no column 'sex'"),
        ({"start": 100}, "within follow-up"),
        ({"start": 5, "times": [4]}, "from the start"),
        ({"times": "soon"}, "must be numbers"),
    ],
)
def test_bad_predictions_are_named(lung, options, message):
    with pytest.raises(lg.LexisGridError, match=message):
        lg.survival(lg.cox(lung, "age", **MODEL), **options)


def test_the_baseline_plot_ends_at_each_stratum_s_hazard(lung):
    fit = lg.cox(lung, "age", **MODEL)
    ends = [line.get_ydata()[-1] for line in lg.plot(fit, "cumulative").axes[0].lines]
    assert_allclose(ends, fit.cumulative_hazard.groupby("step_stratum").max())
    with pytest.raises(lg.LexisGridError, match="no frailties"):
        lg.plot(fit, "frailties")


def test_a_date_of_the_event_ends_follow_up():
    people = lg.datasets.dm_late().query("dox > dodm")
    late = people.assign(dox=people.dox.mask(people.dead == 1, 2010.0))
    for model in (partial(lg.cox, formula="sex"), partial(lg.kernel_hazard, bandwidth=2)):
        coded = model(people, entry="dodm", exit="dox", event="dead")
        dated = model(late, entry="dodm", exit="dox", event="dodth")
        assert dated.loglik == pytest.approx(coded.loglik.item())
        with pytest.raises(lg.LexisGridError, match="holds dates"):
            model(people.eval("time = dox - dodm"), exit="time", event="dodth")


def test_a_selected_or_sorted_fit_predicts_the_same():
    fit = lg.cox(lg.datasets.lung(), "age + I(age**2)", "time", "dead", strata="sex")
    whole = lg.survival(fit, times=[180])
    for chosen in ([2], [2, 1], 2):
        part = lg.survival(fit.sel(stratum=chosen).isel(term=[1, 0]), times=[180])
        xr.testing.assert_allclose(part.sel(stratum=2), whole.sel(stratum=2))
    with pytest.raises(lg.LexisGridError, match="all the terms"):
        lg.survival(fit.isel(term=[0]))
