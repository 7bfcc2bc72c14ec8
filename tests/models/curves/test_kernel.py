import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lexisgrid as lg

LUNG = {"exit": "time", "event": "dead"}


@pytest.mark.parametrize("width", [50, 100, 200])
def test_lung_matches_r(shared, width):
    known = json.loads((shared / "reference/hazard_lung.json").read_text())
    steps, curve = pd.DataFrame(known["nelson_aalen"]), known["kernel"][f"bw_{width}"]
    steps = steps[steps.n_event > 0]
    fit = lg.kernel_hazard(
        lg.datasets.lung(), **LUNG, bandwidth=width, boundary=False, times=curve["time"]
    )
    assert_allclose(fit.cumulative_hazard, steps.cumhaz, rtol=1e-10)
    assert_allclose(fit.cumulative_hazard_se, steps.se, rtol=1e-10)
    assert_allclose(fit.hazard, curve["smoothed_nelson_aalen"], rtol=1e-10)
    assert_allclose(fit.hazard, curve["muhaz"], rtol=5e-3)  # it takes ties one at a time


def test_late_entry_and_ties_by_hand():
    frame = {"e": [4, 0, 0, 2, 0], "t": [9, 4, 4, 6, 10], "d": [0, 1, 1, 1, 0]}
    fit = lg.kernel_hazard(frame, exit="t", event="d", entry="e", bandwidth=2, times=[1, 5])
    assert fit.at_risk.values.tolist() == [4, 3]  # whoever enters at 4 is not at risk then
    assert_allclose(fit.cumulative_hazard, [1 / 2, 5 / 6])
    weight = 0.75 * (1 - 0.5**2) / 2
    assert_allclose(fit.hazard, [0, weight * 5 / 6])
    assert_allclose(fit.hazard_se, [0, weight * np.sqrt(2 / 16 + 1 / 9)])
    assert fit.hazard_upper[0] == pytest.approx(3 / 10, rel=0.03)  # no event in 10 units of time


def test_the_correction_recovers_a_sloping_hazard_at_both_ends():
    rng = np.random.default_rng(0)
    entry = rng.choice([0.0, 0.5], 40_000)
    death = np.sqrt((1 + entry) ** 2 + 2 * rng.exponential(size=entry.size)) - 1  # hazard 1 + t
    frame = {"e": entry, "t": np.minimum(death, 1), "d": death < 1}
    columns = {"exit": "t", "event": "d", "entry": "e"}
    for width in (0.5, None):
        fit = lg.kernel_hazard(frame, **columns, bandwidth=width)
        assert_allclose(fit.hazard, 1 + fit.time, rtol=0.08)
    plain = lg.kernel_hazard(frame, **columns, bandwidth=0.5, boundary=False)
    assert plain.hazard[0] < 0.65


def test_criteria_agree_with_refitting_without_each_person():
    frame = lg.datasets.lung().head(25)
    frame = frame.assign(dead=frame.dead & (frame.time < 700), time=frame.time.clip(upper=700))
    fit = lg.kernel_hazard(frame, **LUNG, bandwidth=300, select="lcv")
    total = 0.0
    for row, person in frame.iterrows():
        times = np.linspace(0, person.time, 60)
        hazard = lg.kernel_hazard(frame.drop(row), **LUNG, bandwidth=300, times=times).hazard
        total += person.dead * np.log(hazard[-1].item()) - hazard.integrate("time").item()
    assert fit.lcv == pytest.approx(total, abs=0.1)
    assert fit.lcva == pytest.approx(total, abs=0.5)


@pytest.mark.parametrize("select", ["lcva", "cv", "corrected_bootstrap"])
def test_a_sharp_peak_gets_a_narrow_kernel(select):
    rng = np.random.default_rng(0)
    flat = rng.exponential(10, 600)
    peaked = np.where((flat > 5) & (rng.uniform(size=600) < 0.5), rng.normal(5, 0.2, 600), flat)
    wide, narrow = (
        lg.kernel_hazard({"time": t.clip(0, 10), "dead": t < 10}, **LUNG, select=select, draws=20)
        for t in (flat, peaked)
    )
    assert narrow.selected_bandwidth < 0.8 < 2 < wide.selected_bandwidth
    assert narrow[select] == narrow.score.max()


def test_gaps_and_events_at_entry_are_reported():
    frame = {"e": [0, 0, 5, 5], "t": [1, 2, 7, 8], "d": [1, 1, 1, 0]}
    columns = {"exit": "t", "event": "d", "entry": "e", "bandwidth": 1}
    with pytest.warns(lg.LexisGridWarning, match="No one is at risk.*from 2 to 5"):
        fit = lg.kernel_hazard(frame, **columns, times=[1, 3.5])
    assert fit.hazard.isnull().values.tolist() == [False, True]
    with pytest.warns(lg.LexisGridWarning, match="1 rows with an event at entry"):
        assert lg.kernel_hazard(frame | {"e": [1, 0, 0, 0]}, **columns).events.sum() == 2


@pytest.mark.parametrize(
    ("time", "dead", "options", "cause"),
    [
        (1, 0, {}, "no events"),
        (-1, 1, {}, "no earlier than 0"),
        (1, 1, {}, "too few"),
        (1, 2, {}, "1 or True"),
        (1, 1, {"bandwidth": 0}, "positive"),
        (1, 1, {"bandwidth": "wide"}, "finite numbers"),
        (1, 1, {"bandwidth": 1, "times": [2]}, "between 0 and 1"),
    ],
)
def test_bad_input_names_the_cause(time, dead, options, cause):
    with pytest.raises(lg.LexisGridError, match=cause):
        lg.kernel_hazard({"time": [time], "dead": [dead]}, **LUNG, **options)


def test_strata_are_separate_fits_with_one_bandwidth():
    lung, options = lg.datasets.lung(), {"exit": "time", "event": "dead"}
    fit = lg.kernel_hazard(lung, strata="sex", times=[100, 500, 1000], **options)
    width, lcva = fit.selected_bandwidth.item(), 0
    for sex, people in lung.groupby("sex"):
        alone = lg.kernel_hazard(people, bandwidth=width, times=[100, 500], **options)
        own = fit.sel(stratum=sex, time=[100, 500], event_time=alone.event_time)
        for name in ("hazard", "hazard_upper", "at_risk", "cumulative_hazard_lower"):
            np.testing.assert_allclose(own[name], alone[name])
        predicted = lg.survival(fit, {"sex": [sex]}, times=[3, 365]).survival_lower
        np.testing.assert_allclose(predicted[0], lg.survival(alone, times=[3, 365]).survival_lower)
        lcva += alone.lcva
    assert fit.lcva == pytest.approx(lcva.item())
    assert fit.hazard.sel(time=1000).isnull().values.tolist() == [False, True]
    assert lg.survival(fit, times=1000).survival.isnull().values.tolist() == [[False], [True]]
    assert len(lg.compare([fit, lg.kernel_hazard(lung, **options)])) == 2
    assert len(lg.plot(fit, "cumulative").axes[0].lines) == 2
