import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lexisgrid as lg
from benchmarks.curves import TRUTHS, picks_proportional, two_groups
from examples.visits import VISITS, simulate_visits

COLUMNS = {**VISITS, "event": "ill"}
LUNG = {"exit": "time", "event": "dead"}
PAQUID = {"entry": "e", "left": "l", "right": "r", "event": "dementia"}


@pytest.fixture
def frame():
    return simulate_visits(600)


@pytest.mark.parametrize(
    "name", ["weibull", "weibull_null", "splines", "splines_null", "splines_cv"]
)
def test_paquid_matches_smoothhazard(shared, name):
    peer = json.loads((shared / "reference/smoothhazard_paq1000.json").read_text())
    peer = peer["models"][f"shr_{name}"]
    options = {key: peer[key] for key in ("knots", "kappa") if key in peer}
    fit = lg.spline_hazard(
        pd.read_csv(shared / "data/paq1000.csv"),
        " + ".join(peer.get("coef", [])),
        **PAQUID,
        **options or {"baseline": "weibull"},
        times=peer["recomputed"]["age"],
    )
    assert fit.penalised_loglik == pytest.approx(peer["loglik"], abs=1e-4)
    assert fit.loglik == pytest.approx(peer["recomputed"]["loglik_unpenalised"], abs=1e-3)
    assert_allclose(fit.hazard, peer["recomputed"]["hazard"], rtol=1e-3)
    for key in {"coef", "se"} & set(peer):
        assert_allclose(fit[key], list(peer[key].values()), atol=2e-3)


def test_lcva_is_smoothhazards_which_chooses_without_covariates(shared):
    peer = json.loads((shared / "reference/smoothhazard_paq1000.json").read_text())
    peer, paquid = peer["models"]["shr_splines_cv"], pd.read_csv(shared / "data/paq1000.csv")
    fit = lg.spline_hazard(paquid, **PAQUID, kappa=peer["kappa"])
    assert fit.edf == pytest.approx(peer["edf"], abs=1e-3)
    assert fit.lcva == pytest.approx(-1000 * peer["cv_criterion"], abs=1e-2)
    assert lg.spline_hazard(paquid, **PAQUID).selected_kappa == pytest.approx(peer["kappa"], 0.35)


def test_weibull_matches_survreg():
    # survreg(Surv(time, status) ~ age + sex, lung); coef is -coef / scale.
    fit = lg.spline_hazard(lg.datasets.lung(), "age + sex", **LUNG, baseline="weibull")
    assert fit.loglik == pytest.approx(-1147.054431, abs=1e-5)
    assert_allclose(fit.coef, [0.0162549, -0.5067100], atol=1e-6)
    assert fit.weibull_shape == pytest.approx(1.3261703, abs=1e-6)


def test_limits_hold_a_known_truth():
    truth, times, held = TRUTHS["Weibull"][0], np.array([25, 35, 45, 55]), []
    for seed in range(10):
        frame = two_groups(truth, truth, 400, seed)
        frame["left"] = 5 * np.floor(frame.time / 5)
        fit = lg.spline_hazard(
            frame.eval("right = left + 5").eval("left = left * dead + time * ~dead"),
            left="left",
            right="right",
            event="dead",
            times=times,
            kappa=[1e5, 1e6, 1e7],
        )
        known = {"hazard": truth.pdf(times) / truth.sf(times), "survival": truth.sf(times)}
        held += [[(fit[f"{k}_lower"] < v) & (v < fit[f"{k}_upper"]) for k, v in known.items()]]
        assert (fit.spline_weights >= 0).all()
    assert (np.mean(held, axis=(0, 2)) > 0.83).all()


def test_separate_effects_are_separate_fits(frame):
    options = {**COLUMNS, "knots": np.linspace(65, 100, 6), "kappa": 1e5, "times": [80, 90]}
    whole = lg.spline_hazard(frame, "school", strata="male", separate=True, **options)
    each = [lg.spline_hazard(part, "school", **options) for _, part in frame.groupby("male")]
    for name in ("coef", "se", "hazard", "hazard_upper"):
        assert_allclose(whole[name], [fit[name] for fit in each], rtol=1e-4)
    assert whole.loglik == pytest.approx(sum(fit.loglik.item() for fit in each))
    assert whole.edf == pytest.approx(sum(fit.edf.item() for fit in each), abs=0.05)


def test_the_five_models_are_nested_and_the_true_one_wins():
    frame = simulate_visits(3000).assign(sex=lambda f: np.where(f.male, "M", "F"))
    options = {**COLUMNS, "kappa": 1e6}
    models = {
        "A": lg.spline_hazard(frame, strata="sex", **options),
        "B": lg.spline_hazard(frame, "sex", **options),
        "C": lg.spline_hazard(frame, "school", strata="sex", **options),
        "D": lg.spline_hazard(frame, "school", strata="sex", separate=True, **options),
        "E": lg.spline_hazard(frame, strata=["sex", "school"], **options),
    }
    a, c, d = (models[name].penalised_loglik for name in "ACD")
    assert a < c < d
    assert models["E"].stratum.values.tolist() == ["F, 0", "F, 1", "M, 0", "M, 1"]
    table = lg.compare(models)
    assert table.difference.iloc[0] == 0
    assert (table.difference[["A", "B"]] < -5).all()


def test_lcva_tells_proportional_from_stratified():
    first, second = TRUTHS["Gamma"]
    picks = [
        [picks_proportional(two_groups(first, other, 500, seed)) for seed in range(3)]
        for other in (None, second)
    ]
    assert sum(picks[0]) >= 2
    assert sum(picks[1]) == 0


def test_a_coefficient_costs_one_degree_of_freedom_where_the_hazard_is_zero():
    truth = TRUTHS["Log-normal"][0]
    frame = two_groups(truth, truth, 500, 0)
    for kappa in (1e4, 1e6):
        without, fit = (lg.spline_hazard(frame, f, **LUNG, kappa=kappa) for f in (None, "group"))
        assert (fit.spline_weights == 0).any()
        assert fit.edf - without.edf == pytest.approx(1, abs=0.15)


def test_lcv_is_the_likelihood_of_each_person_under_a_fit_to_the_others():
    frame = lg.datasets.lung().head(16)
    options = {**LUNG, "knots": [0, 500, 1100], "kappa": 1e15}
    total = 0.0
    for row, person in frame.iterrows():
        others = lg.spline_hazard(frame.drop(row), **options, times=[person.time])
        total += (person.dead * np.log(others.hazard) - others.cumulative_hazard).item()
    fit = lg.spline_hazard(frame, **options, select="lcv")
    assert fit.lcv == pytest.approx(total, abs=0.05)


@pytest.mark.parametrize("select", ["cv", "bootstrap", "corrected_bootstrap"])
def test_resampling_is_near_lcva_and_ignores_the_order_of_rows(frame, select):
    options = {**COLUMNS, "kappa": [1e5, 1e7], "select": select, "draws": 20}
    before = frame.copy()
    fit = lg.spline_hazard(frame, "school", **options)
    assert frame.equals(before)
    optimism = fit.edf / 2 if select == "bootstrap" else 0  # it tests on people it was fitted to
    assert fit[select] == pytest.approx(fit.lcva + optimism, abs=3)
    assert fit.identical(
        lg.spline_hazard(frame.sample(frac=1, random_state=0), "school", **options)
    )
    assert lg.spline_hazard(frame, "school", **options, seed=1)[select] != fit[select]


def test_workers_do_not_change_the_result(frame):
    options = {**COLUMNS, "kappa": [1e5, 1e7], "select": "cv", "folds": 3}
    assert lg.spline_hazard(frame, **options, n_jobs=2).identical(
        lg.spline_hazard(frame, **options)
    )


def test_a_fold_without_events_keeps_the_score_finite():
    frame = {"time": np.arange(1.0, 13), "dead": np.arange(12) == 5}
    assert np.isfinite(lg.spline_hazard(frame, **LUNG, select="lcv", kappa=[1, 1e4]).score).all()


def test_units_and_origins_do_not_matter():
    lung = lg.datasets.lung()
    fit = lg.spline_hazard(lung, "age", **LUNG)
    other = lung.assign(time=lung.time / 365, age=(lung.age + 1900) * 1e6)
    moved = lg.spline_hazard(other, "age", **LUNG)
    assert_allclose(moved.coef * 1e6, fit.coef, rtol=1e-5)
    assert_allclose(moved.hazard / 365, fit.hazard, rtol=1e-5)
    assert fit.reference.item() == pytest.approx(lung.age.mean())
    at_reference = lg.survival(fit, pd.DataFrame({"age": fit.reference.values}))
    assert_allclose(at_reference.survival_lower[0], fit.survival_lower, atol=1e-7)


@pytest.mark.parametrize("kappa", [0, 1e-3, 1e14])
def test_extreme_penalties_converge(kappa):
    fit = lg.spline_hazard(simulate_visits(150), "school", **COLUMNS, kappa=kappa)
    assert fit.converged
    assert fit.edf == pytest.approx(3, abs=0.01) if kappa > 1 else fit.edf > 7


def test_missing_covariates_and_infinite_coefficients_are_reported(frame):
    gaps = frame.assign(school=frame.school.mask(frame.index < 7))
    with pytest.warns(lg.LexisGridWarning, match="7 rows"):
        fewer = lg.spline_hazard(gaps, "school", **COLUMNS, kappa=1e6)
    with pytest.raises(lg.LexisGridError, match="different people"):
        lg.compare([fewer, lg.spline_hazard(frame, **COLUMNS, kappa=1e6)])
    spared = frame.assign(spared=~frame.ill & (frame.male == 1))
    with pytest.warns(lg.LexisGridWarning, match="spared may be infinite"):
        assert not lg.spline_hazard(spared, "spared", **COLUMNS, kappa=1e6).converged
    with pytest.warns(lg.LexisGridWarning, match="reference level has no events"):
        assert not lg.spline_hazard(spared, "I(1 - spared)", **COLUMNS, kappa=1e6).converged
    lone = lg.datasets.lung().dropna(subset="ph.ecog")  # one patient, who died, has score 3
    assert lg.spline_hazard(lone, "C(`ph.ecog`)", **LUNG).converged


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        ({"right": lambda f: f.left - 1}, {}, "reversed"),
        ({"right": np.inf}, {}, "finite number"),
        ({"right": np.nan}, {}, "wherever 'ill' has an event"),
        ({"entry": 90}, {}, "no earlier than the entry"),
        ({"ill": False}, {}, "no events"),
        ({"ill": lambda f: f.ill & (f.male == 0)}, {"strata": "male"}, "no events in stratum 1"),
        ({"left": lambda f: f.entry}, {}, "No one is seen free"),
        ({"entry": 0, "left": lambda f: 5 * ~f.ill, "right": 5}, {}, "cannot identify the hazard"),
        ({}, {"knots": [65, 100, 110, 120], "kappa": 0}, "With kappa 0"),
        ({}, {"formula": "male", "strata": "male"}, "do not vary"),
        ({"twin": lambda f: 1 - f.male}, {"formula": "male + twin"}, "collinear"),
        ({}, {"strata": "entry"}, "600 strata"),
        ({}, {"separate": True}, "name the strata"),
        ({}, {"exit": "exit"}, "exit alone"),
        ({}, {"knots": [70, 80, 90]}, "reach from"),
        ({}, {"knots": 1}, "whole number from 2"),
        ({}, {"knots": 10**9}, "the limit is 200"),
        ({}, {"kappa": -1}, "kappa must"),
        ({}, {"select": "aic"}, "select must"),
        ({}, {"baseline": "gompertz"}, "baseline must"),
        ({"entry": -1}, {"baseline": "weibull"}, "times from 0"),
    ],
)
def test_bad_input_names_the_cause(frame, changes, options, cause):
    with pytest.raises(lg.LexisGridError, match=cause):
        lg.spline_hazard(frame.assign(**changes), **COLUMNS, **options)
