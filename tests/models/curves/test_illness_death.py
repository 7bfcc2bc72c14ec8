import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lexisgrid as lg
from benchmarks.curves import PAQUID
from examples import visits
from examples.visits import STATES, simulate_visits, true_hazard


def weibull_after_onset(n, shape):
    """Constant hazards of 0.1 and 0.05 while healthy, and a visit every other year."""
    rng = np.random.default_rng(0)
    onset, death = rng.exponential([[10], [20]], (2, n))
    death = np.where(onset < death, onset + 4 * rng.weibull(shape, n), death)
    end = np.minimum(death, 14)
    left = 2 * np.floor(np.minimum(onset, end) / 2)
    times = {"entry": 0, "left": left, "right": left + 2, "exit": end}
    return pd.DataFrame(times | {"ill": left + 2 <= end, "dead": death < 14})


@pytest.mark.parametrize("baseline", ["weibull", "splines"])
def test_paquid_matches_smoothhazard(shared, baseline):
    peer = json.loads((shared / "reference/smoothhazard_paq1000.json").read_text())
    peer = peer["models"][f"idm_{baseline}"]
    known = peer["transitions"]
    options = {
        key: {name: own[key] for name, own in known.items()}
        for key in {"knots", "kappa"} & set(known["01"])
    }
    paquid, ages = pd.read_csv(shared / "data/paq1000.csv"), known["01"]["recomputed"]["age"]
    fit = lg.illness_death(
        paquid, "certif + gender", **PAQUID, **options, baseline=baseline, times=ages
    )
    assert fit.penalised_loglik == pytest.approx(peer["loglik"], abs=1e-3)
    assert fit.loglik == pytest.approx(peer["recomputed"]["loglik_unpenalised"], abs=1e-3)
    for name, own in known.items():
        ours = fit.sel(transition=name)
        assert_allclose(ours.hazard, own["recomputed"]["hazard"], rtol=1e-3)
        for key in ("coef", "se"):
            assert_allclose(ours[key], list(own[key].values()), atol=2e-3)
        for key in {"shape", "rate"} & set(own):
            assert ours[f"weibull_{key}"] == pytest.approx(own[key], rel=1e-4)


def test_censoring_at_death_underestimates_illness_and_the_model_does_not():
    fit, naive = visits.main()
    ages = np.arange(78, 91)
    whole, censored = (
        np.mean(np.interp(ages, own.time, own.hazard) / true_hazard("01", ages))
        for own in (fit.sel(transition="01"), naive)
    )
    assert censored < 0.8
    assert whole == pytest.approx(1, abs=0.2)  # one cohort's standard error is near 0.08
    table = lg.ratios(fit)
    assert table.index.tolist() == [("01", "school"), ("02", "male"), ("12", "male")]
    assert (abs(table.coef - [visits.SCHOOL, visits.MALE, visits.MALE]) < 3 * table.se).all()
    assert (fit.score.idxmax("kappa") / fit.selected_kappa).pipe(np.log10).pipe(abs).max() < 1


def test_with_exact_onsets_the_transitions_are_three_separate_fits():
    frame = simulate_visits(500)
    onset = (frame.left + 1).where(frame.ill, frame.exit)
    frame = frame.assign(left=onset, right=onset, healthy_death=frame.dead & ~frame.ill)
    options = {"knots": np.linspace(65, 100, 5), "kappa": 1e5, "times": [75, 85]}
    fit = lg.illness_death(frame, "male", **STATES, **options)
    each = [
        lg.spline_hazard(rows, "male", entry=entry, exit=exit, event=event, **options)
        for rows, entry, exit, event in [
            (frame, "entry", "left", "ill"),
            (frame, "entry", "left", "healthy_death"),
            (frame[frame.ill], "left", "exit", "dead"),
        ]
    ]
    for name in ("coef", "se", "hazard", "hazard_upper"):
        assert_allclose(fit[name], [own[name] for own in each], rtol=1e-4)
    assert fit.loglik == pytest.approx(sum(own.loglik.item() for own in each))


@pytest.mark.parametrize("shape", [0.7, 2.0])
def test_semi_markov_weibull_recovers_the_truth_and_beats_markov(shape):
    frame = weibull_after_onset(2500, shape)
    semi, markov = (
        lg.illness_death(frame, **STATES, baseline="weibull", markov=m) for m in (False, True)
    )
    assert_allclose(semi.weibull_shape, [1, 1, shape], rtol=0.15)
    assert_allclose(semi.weibull_rate, [0.1, 0.05, 0.25], rtol=0.2)
    assert lg.compare({"markov": markov, "semi": semi}).index[0] == "semi"


def test_semi_markov_splines_run_on_the_time_since_onset():
    kappa = {"01": 1e6, "02": 1e6, "12": 1e3}
    fit = lg.illness_death(weibull_after_onset(2000, 2), **STATES, markov=False, kappa=kappa)
    assert fit.hazard.sel(transition="12").isnull().all()
    early = fit.duration_hazard.sel(duration=slice(2, 6))
    assert_allclose(early, early.duration / 8, rtol=0.15)


def test_each_transition_has_its_own_options():
    frame = simulate_visits(400)
    frame["male"] = frame.male.mask(frame.index < 5)
    with pytest.warns(lg.LexisGridWarning, match="5 rows") as caught:
        fit = lg.illness_death(
            frame,
            {"01": "school", "12": "male + school"},
            **STATES,
            knots={"12": 3},
            kappa={"01": [1e5, 1e7], "02": 1e6, "12": 1e5},
            select="cv",
            folds=3,
        )
    assert len(caught) == 1
    assert fit.n == 395
    assert fit.coef.count("term").values.tolist() == [1, 0, 2]
    assert fit.knots.count("knot").values.tolist() == [7, 7, 3]
    assert fit.score.count("kappa").values.tolist() == [2, 1, 1]
    assert fit.cv == fit.score.max()


def test_three_values_of_kappa_are_candidates_and_say_so():
    with pytest.warns(lg.LexisGridWarning, match="candidates for every transition"):
        fit = lg.illness_death(simulate_visits(200), **STATES, kappa=[1e5, 1e6, 1e7])
    assert fit.score.count() == 9
    again = lg.illness_death(simulate_visits(200), **STATES, kappa=fit.selected_kappa)
    assert again.score.count() == 3
    assert again.lcva == pytest.approx(fit.lcva.item(), abs=1e-3)


def test_a_fit_without_a_maximum_says_so():
    frame = simulate_visits(300)
    frame["spared"] = ~frame.ill & (frame.index % 3 == 0)
    with pytest.warns(lg.LexisGridWarning, match="spared in transition 01 may be infinite"):
        assert not lg.illness_death(frame, {"01": "spared"}, **STATES, kappa=1e6).converged


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        ({"right": lambda f: f.left - 1}, {}, "reversed"),
        ({"exit": lambda f: f.left}, {}, "no earlier than the visits"),
        ({"ill": False}, {}, "'ill' has no events"),
        ({"dead": False}, {}, "'dead' has no events"),
        ({"dead": lambda f: f.dead & f.ill}, {}, "cannot identify transition 02"),
        ({"dead": lambda f: f.dead & ~f.ill}, {}, "cannot identify transition 12"),
        ({"left": lambda f: f.entry}, {}, "No one is seen healthy"),
        ({"left": lambda f: f.exit, "right": lambda f: f.exit}, {}, "followed after falling ill"),
        ({}, {"kappa": {"21": 1}}, "Each key of kappa"),
        ({}, {"knots": {"12": [80, 90]}}, "knots of transition 12"),
        ({}, {"formula": ["male"]}, "Expected a formula"),
        ({"one": 1}, {"formula": {"02": "one"}}, "do not vary"),
    ],
)
def test_bad_input_names_the_cause(changes, options, cause):
    with pytest.raises(lg.LexisGridError, match=cause):
        lg.illness_death(simulate_visits(200).assign(**changes), **STATES, **options)
