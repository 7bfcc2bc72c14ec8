"""The weights of the rules, against registers whose future is known."""

import numpy as np
import pytest

import lexisgrid as lg
from lexisgrid.models.projection.history import Counts
from lexisgrid.models.projection.usual_decline import is_mortality
from tests.models.projection.registers import AGES, YEARS, falling, off_by, register


def rare(age, period):
    """Too rare to be death from all causes."""
    return falling(age, period) / 20


def test_a_large_steady_register_goes_on_with_its_trend():
    future = lg.project(register(rare, people=2e7, seed=0), draws=20)
    assert future.rule_weight.sum() == pytest.approx(1)
    assert future.rule_weight.sel(rule="trend") > 0.9
    assert future.rule_weight.sel(rule="usual_decline") == 0
    assert off_by(future, rare) < 0.05
    notes = " ".join(lg.summary(future).notes)
    assert "that their trend goes on;" in notes
    assert "death rates" not in notes


def test_death_rates_that_have_wandered_come_to_fall_at_the_usual_pace():
    walk = np.cumsum(0.03 * np.random.default_rng(0).normal(size=YEARS.size))

    def wandering(age, period):
        return falling(age, 2000) * np.exp(period.copy(data=walk + 0 * period.values))

    future = lg.project(register(wandering, seed=0), 40, draws=20)
    weight = float(future.rule_weight.sel(rule="usual_decline"))
    assert weight > 0.5
    slope = float(np.log(future.hazard.sel(age=50)).diff("period")[-1])
    assert slope == pytest.approx(-0.018 * weight, abs=0.003)
    assert "as death rates usually do" in " ".join(lg.summary(future).notes)


@pytest.mark.parametrize("slope", [0, -0.005, -0.035])
def test_death_rates_with_a_steady_pace_of_their_own_keep_it(slope):
    def steady(age, period):
        return falling(age, 2000) * np.exp(slope * (period - 2019))

    assert off_by(lg.project(register(steady, seed=0), draws=20), steady) < 0.02


def test_deaths_from_all_causes_are_told_from_other_events():
    def told(rate, ages=AGES):
        counts = Counts(1e5 * rate(ages + 2.5)[:, None], np.full((ages.size, 1), 1e5))
        return is_mortality(counts, ages + 2.5)

    assert told(lambda age: 0.05 * np.exp(0.1 * (age - 80)))
    assert not told(lambda age: 0.05 * np.exp(0.1 * (age - 80)), ages=AGES[:-3])
    assert not told(lambda age: 0.005 * np.exp(0.1 * (age - 80)))
    assert not told(lambda age: 0.03 * (age / 80) ** 3)  # all cancers together
    assert not told(lambda age: 0 * age)


def test_a_steady_rise_is_damped():
    def rising(age, period):
        return falling(age, 2000) * np.exp(0.02 * (period - 2019))

    future = lg.project(register(rising, seed=0), 40, draws=20).sel(period=2059)
    years_worth = np.log(future.hazard / rising(future.age, 2019)).mean() / 0.02
    assert 0.92 / 0.08 - 2 < years_worth < 0.97 / 0.03


def test_a_small_register_without_a_trend_is_not_given_one():
    def flat(age, period):
        return falling(age, 2000) + 0 * period

    futures = [lg.project(register(flat, people=1000, seed=x), draws=20) for x in range(4)]
    assert np.mean([x.rule_weight.sel(rule="trend") for x in futures]) < 0.1
    assert np.mean([off_by(x, flat) for x in futures]) < 0.2


def test_a_wave_of_cohorts_is_followed_better_than_by_the_trend_at_each_age():
    def smoking(age, period):
        return rare(age, 2000) * np.exp(-(((period - age - 1935) / 30) ** 2))

    table = register(smoking, people=2e5, seed=0)
    weighed, by_age = (lg.project(table, damping=x, draws=20) for x in (None, 0.97))
    assert weighed.rule_weight.idxmax() == "cohorts"
    assert off_by(weighed.sel(age=slice(55, None)), smoking) < off_by(
        by_age.sel(age=slice(55, None)), smoking
    )


def test_a_given_damping_is_the_only_rule():
    future = lg.project(register(), damping=0.8, draws=20)
    steps = np.diff(np.log(future.hazard.sel(age=60)))
    np.testing.assert_allclose(steps[1:] / steps[:-1], 0.8, rtol=0.02)
    assert (future.attrs["damping"], future.rule_weight.values.tolist()) == (0.8, [1])


def test_the_registries_method_cuts_a_steady_drift_by_a_quarter_after_five_years():
    table = register(lambda age, period: falling(age, 2000) * np.exp(-0.02 * (period - 2009)))
    totals = lg.backtest(table, origins=2010, draws=20).total_events.sel(model="damped_apc")
    years = np.cumsum([1] * 5 + [0.75] * 5)
    expected = float(table.events.sel(period=2009).sum()) * np.exp(-0.02 * years)
    np.testing.assert_allclose(totals.squeeze(), expected, rtol=2e-3)
