"""Offsets, concordance, residuals and the test of proportional hazards, against R."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import lexisgrid as lg
from lexisgrid.engine.regression import concordance
from tests.models.regression.test_cox import MODEL, TIES, from_r

FORMULA = "age + C(ecog)"
OPTIONS = {**MODEL, "weights": "w", "offset": "known", "robust": False}


@pytest.fixture
def lung():
    """As in cox_checks.R."""
    frame = lg.datasets.lung().dropna(subset=["inst", "ph.ecog"])
    frame = frame.assign(month=np.ceil(frame.time / 30), w=0.5 + frame.age % 4 / 3)
    frame = frame.assign(known=frame.inst / 40, ecog=frame["ph.ecog"].clip(upper=2))
    return frame.assign(entry=np.floor(frame.month * (frame.age % 3) / 4))


@TIES
def test_the_checks_of_a_plain_model(ties):
    frame, known = lg.datasets.lung(), from_r("survival_lung")[ties]
    with pytest.warns(lg.LexisGridWarning, match="1 row with a missing value"):
        fit = lg.cox(frame, "age + sex + ph.ecog", "time", "dead", ties=ties)
    pairs = known["concordance"]
    assert_allclose([fit.concordance, fit.concordance_se], [pairs["c"], pairs["se"]], 1e-9)
    for transform, test in known["zph"].items():
        found = lg.proportionality(fit, frame, transform)
        assert found.term.values.tolist() == ["age", "sex", "ph.ecog", "global"]
        table = found[["chi2", "df", "p_value"]].to_dataarray()
        assert_allclose(table, [test["chisq"], test["df"], test["p"]], atol=1e-7)
    martingale = lg.residuals(fit, frame)
    assert_allclose(martingale.residual, known["martingale"], atol=1e-7)
    assert martingale.row.values.tolist() == frame.index.drop(13).tolist()
    if "schoenfeld" in known:
        for kind, name in (("schoenfeld", "residual"), ("scaled_schoenfeld", "scaled")):
            found = lg.residuals(fit, frame, kind)
            assert_allclose(found.residual, known["schoenfeld"][name], atol=1e-7)
            assert_allclose(found.time, known["schoenfeld"]["time"])


@TIES
def test_the_checks_with_entry_strata_weights_and_an_offset(lung, ties):
    fit, known = lg.cox(lung, FORMULA, ties=ties, **OPTIONS), from_r("cox_checks")[ties]
    assert_allclose(fit.coef, known["coef"], 1e-7)
    assert_allclose([fit.loglik_null, fit.loglik], known["loglik"])
    assert_allclose(lg.compare([fit]).aic, known["aic"])
    assert_allclose([fit.concordance, fit.concordance_se], known["concordance"])
    profiles = pd.DataFrame({"age": [50, 70], "ecog": [0, 2], "sex": [1, 2], "known": [0.1, 0.6]})
    predicted = lg.survival(fit, profiles, times=[7, 12, 24]).survival
    assert_allclose(predicted.values.ravel(), known["survival"], 1e-6)
    for transform, test in known["zph"].items():
        found = lg.proportionality(fit, lung, transform)
        assert_allclose(found[["chi2", "df", "p_value"]].to_dataarray().T, test, atol=1e-7)
    for kind, values in known["residuals"].items():
        found = lg.residuals(fit, lung, kind.replace("scaledsch", "scaled_schoenfeld"))
        assert_allclose(found.residual, values, atol=1e-7, err_msg=kind)


def test_concordance_counts_every_pair(monkeypatch):
    monkeypatch.setattr(concordance, "FEW_ROWS", 0)
    rng = np.random.default_rng(0)
    entry, x, event = rng.integers(6, size=300), rng.integers(5, size=300), rng.random(300) < 0.6
    exit = entry + np.ceil(rng.exponential(8 / (1 + x)))
    frame = pd.DataFrame({"entry": entry, "exit": exit, "event": event, "x": x})
    outlives = (exit > exit[:, None]) | ((exit == exit[:, None]) & ~event)
    pairs = event[:, None] & outlives & (entry < exit[:, None])
    expected = (1 + np.sign(x[:, None] - x)[pairs].mean()) / 2
    assert lg.cox(frame, "x", entry="entry").concordance == pytest.approx(expected)


@pytest.mark.parametrize(
    "options",
    [
        {"cluster": "inst"},
        {"sparse": True},
        {"frailty": lg.Frailty("inst", "gaussian", 0.2, slopes={"age": 1e-3}), "offset": "known"},
    ],
    ids=["robust", "sparse", "frailty"],
)
def test_any_saved_fit_is_checked_on_its_rows_in_any_order(lung, options):
    lg.save(lg.cox(lung, FORMULA, "time", "status", event_value={2}, **options), "fit.nc")
    fit, shuffled = lg.load("fit.nc"), lung.sample(frac=1, random_state=0)
    martingale = lg.residuals(fit, shuffled).residual
    xr.testing.assert_allclose(martingale.sortby("row"), lg.residuals(fit, lung).residual)
    assert martingale.sum() == pytest.approx(0, abs=1e-8)
    test = lg.proportionality(fit, shuffled, by_column=True)
    assert test.df.values.tolist() == [1, 1, 1, 3]
    if "frailty" not in options:
        plain = lg.proportionality(lg.cox(lung, FORMULA, "time", "dead"), lung, by_column=True)
        assert_allclose(test.chi2, plain.chi2, 1e-5)
        assert_allclose(test.residual_variance, plain.residual_variance, 1e-5)


def test_an_offset_takes_the_place_of_a_known_coefficient(lung):
    both = lg.cox(lung, "age + sex", "time", "dead")
    lung["known"] = 5000 + both.coef.sel(term="sex").item() * lung.sex
    fit = lg.cox(lung, "age", "time", "dead", offset="known")
    assert_allclose([fit.coef[0], fit.loglik], [both.coef[0], both.loglik])
    assert_allclose(lg.survival(fit, lung[:5]).survival, lg.survival(both, lung[:5]).survival)


def test_the_plot_shows_an_effect_that_fades():
    rng = np.random.default_rng(0)
    x, early = rng.integers(2, size=1000), rng.exponential(size=1000)
    time = np.where(early < 0.5 * 3**x, early / 3**x, 0.5 + rng.exponential(size=1000))
    frame = pd.DataFrame({"x": x, "exit": time, "event": True})
    test = lg.proportionality(lg.cox(frame, "x"), frame)
    assert test.p_value.sel(term="x") < 1e-6
    trend = lg.plot(test).axes[0].lines[0].get_ydata()
    assert_allclose(trend[[10, 90]], [np.log(3), 0], atol=0.3)


def test_what_cannot_be_checked_is_named(lung):
    fit = lg.cox(lung, "age", "time", "dead")
    for check in (lg.residuals, lg.proportionality):
        for other in (lung[1:], lung.assign(age=lung.age[::-1].to_numpy())):
            with pytest.raises(lg.LexisGridError, match="the frame that the model was fitted to"):
                check(fit, other)
    with pytest.raises(lg.LexisGridError, match="without covariates"):
        lg.proportionality(lg.cox(lung, None, "time", "dead"), lung)
    once = lung.assign(time=1)
    with pytest.warns(lg.LexisGridWarning, match="too few distinct times to test age"):
        assert lg.proportionality(lg.cox(once, "age", "time", "dead"), once).chi2.isnull().all()


def test_time_zones_do_not_change_who_is_at_risk():
    entry = pd.Timestamp("2020-06-01", tz="UTC") + pd.to_timedelta([1, 1, 2, 7], "h")
    frame = pd.DataFrame({"entry": entry, "exit": entry + pd.Timedelta(hours=3), "event": True})
    frame["exit"] = frame.exit.dt.tz_convert("Australia/Sydney")
    assert lg.cox(frame, entry="entry").at_risk.values.tolist() == [3, 1, 1]
    with pytest.warns(lg.LexisGridWarning, match="No one is at risk"):
        kernel = lg.kernel_hazard(frame, entry="entry", bandwidth=1e-4)
    assert kernel.at_risk.values.tolist() == [3, 1, 1]
