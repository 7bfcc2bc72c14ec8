"""``model="jumps"`` on known truths, and on every kind of table that it takes."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lexisgrid as lg
from benchmarks.workloads import as_table, deviance

AGE, YEAR = np.mgrid[:24, :20]
TREND = np.exp(-6 + 0.07 * AGE + 0.01 * YEAR + 0.1 * np.sin(AGE / 6) * np.cos(YEAR / 9))
YEARS = 2e5
SCREENED = (AGE >= 8) & (AGE < 16) & (YEAR >= 12)


def register(ratio=1.0, seed=0, years=YEARS):
    events = np.random.default_rng(seed).poisson(TREND * ratio * years).astype(float)
    table = as_table(events, years, ("age", "period"))
    return table.assign_coords(age=table.age + 40, period=table.period + 1990)


def fit_jumps(table, **options):
    return lg.fit(table, model="jumps", **options)


@cache
def screening():
    return fit_jumps(register(np.where(SCREENED, 1.3, 1)))


def the_jump(fit, ratio):
    """The only jump, whose interval must hold this ratio with some room."""
    (row,) = lg.jumps(fit).itertuples()
    assert abs(np.log(row.ratio / ratio)) < 0.9 * np.log(row.ratio_upper / row.ratio_lower)
    return row


def assert_the_effects_add_up(fit):
    effects = [values for name, values in fit.items() if name.endswith("_effect")]
    xr.testing.assert_allclose(
        sum(effects, fit.intercept), np.log(fit.hazard), check_dim_order=False
    )
    departure = fit.jump_effect + fit.shock_effect + fit.noise_effect + fit.artefact_effect
    np.testing.assert_allclose(fit.trend * np.exp(departure), fit.hazard)


def test_a_screening_programme_is_found_with_its_extent_events_and_ratio():
    fit = screening()
    row = the_jump(fit, 1.3)
    assert (row.age_from, row.age_to, row.period_from, row.period_to) == (48, 56, 2002, 2010)
    assert (row.cohort_from, row.cohort_to) == (2002 - 56, 2010 - 48)
    assert (row.where, row.sides) == ("ages 48-55, from 2002", "age, period")
    assert row.events == fit.events.values[SCREENED].sum()
    assert row.evidence > 50
    assert np.abs(np.log(fit.trend / TREND)).max() < 0.04
    assert "ages 48-55, from 2002" in str(lg.summary(fit))


def test_it_is_far_nearer_the_truth_than_the_ridge():
    fit, truth = screening(), TREND * np.where(SCREENED, 1.3, 1)
    ridge = lg.fit(fit[["events", "exposure"]], lg.Ridge(order=2))
    errors = [deviance(truth * YEARS, fit.exposure.values, x.hazard.values) for x in (fit, ridge)]
    assert errors[0] < 0.25 * errors[1]
    assert ((fit.hazard_lower < truth) & (truth < fit.hazard_upper)).mean() > 0.85


@pytest.mark.parametrize(
    ("inside", "ratio", "sides"),
    [
        ((YEAR - AGE >= -6) & (YEAR - AGE < -2), 1.25, "cohort"),
        ((YEAR >= 6) & (YEAR < 10) & (AGE < 9), 0.7, "age, period"),
        (
            (AGE >= 5) & (AGE < 19) & (YEAR >= 4) & (YEAR < 16) & ((AGE < 10) | (YEAR < 9)),
            1.2,
            "free",
        ),
        ((AGE - 12) ** 2 + (YEAR - 9) ** 2 < 36, 1.4, "free"),
    ],
)
def test_other_shapes_are_found_cell_for_cell(inside, ratio, sides):
    fit = fit_jumps(register(np.where(inside, ratio, 1)))
    assert the_jump(fit, ratio).sides == sides
    assert (fit.jump_region.sel(jump=1).values == inside).all()


@pytest.mark.parametrize("ages", [AGE >= 0, (AGE >= 8) & (AGE < 16)], ids=["all", "some"])
def test_a_step_is_told_forwards_and_the_effects_still_add_up(ages):
    fit = fit_jumps(register(np.where(ages & (YEAR < 6), 1.25, 1)))
    row = the_jump(fit, 0.8)
    assert (row.period_from, row.period_to) == (1996, 2010)
    assert_the_effects_add_up(fit)


@pytest.mark.parametrize("scale", ["age", "period", "cohort"])
def test_a_block_on_a_single_time_scale(scale):
    time = np.arange(50)
    events = np.random.default_rng(0).poisson(2000 * np.where((time >= 20) & (time < 30), 1.5, 1))
    fit = fit_jumps(as_table(events, 1e5, (scale,)))
    row = the_jump(fit, 1.5)
    assert (getattr(row, f"{scale}_from"), getattr(row, f"{scale}_to")) == (20, 30)


def test_a_step_in_age_belongs_to_the_trend():
    fit = fit_jumps(register(ratio := np.where(AGE >= 10, 1.4, 1)))
    assert lg.jumps(fit).empty
    assert np.abs(np.log(fit.trend / TREND / ratio)).max() < 0.06


@pytest.mark.parametrize("shape", [(), AGE.shape, (20,)], ids=["none", "cells", "years"])
def test_noise_is_no_jump_and_the_intervals_allow_for_it(shape):
    held = []
    for seed in range(3):
        noise = np.exp(0.05 * np.random.default_rng(seed + 1).normal(size=shape)) if shape else 1
        fit, truth = fit_jumps(register(noise, seed)), TREND * noise
        assert lg.jumps(fit).empty
        for year in lg.jumps(fit, shocks=True).period_from:  # only the oddest year may be named
            assert year - 1990 == abs(np.log(truth / TREND)).mean(axis=0).argmax()
        held.append(((fit.hazard_lower < truth) & (truth < fit.hazard_upper)).mean())
    assert np.mean(held) > 0.9
    assert (fit.noise_edf > 100) == (shape == AGE.shape)
    assert "none found" in str(lg.summary(fit))


def test_years_that_wander_seldom_make_a_jump():
    walks = np.cumsum(0.02 * np.random.default_rng(0).normal(size=(12, YEAR.shape[1])), axis=1)
    fits = (fit_jumps(register(np.exp(walk), seed)) for seed, walk in enumerate(walks))
    assert sum(fit.sizes["jump"] > 0 for fit in fits) <= 1


def test_one_leap_gives_one_jump_although_it_is_uneven_over_the_ages():
    ratio = np.where(YEAR >= 10, 1.5 + 0.02 * np.sin(AGE / 4), 1)
    assert the_jump(fit_jumps(register(ratio)), 1.5).where == "from 2000"


def test_a_narrow_strip_of_ages_is_found_if_it_is_plain():
    inside = (AGE >= 10) & (AGE < 13) & (YEAR >= 9)
    assert (
        the_jump(fit_jumps(register(np.where(inside, 1.5, 1))), 1.5).where
        == "ages 50-52, from 1999"
    )


@pytest.mark.parametrize("profile", [1.0, np.exp(-(((AGE - 6) / 5) ** 2))], ids=["all", "young"])
def test_one_bad_year_is_named_as_a_shock(profile):
    fit = fit_jumps(register(np.exp(0.5 * profile * (YEAR == 7))))
    assert lg.jumps(fit).empty
    (row,) = lg.jumps(fit, shocks=True).itertuples()
    assert (row.period_from, row.period_to) == (1997, 1998)
    assert 1.3 < row.ratio < 1.75
    assert np.abs(np.log(fit.trend / TREND)).max() < 0.1
    assert_the_effects_add_up(fit)
    assert "1997" in lg.summary(fit).tables["Shocks"].Where[0]


def test_strata_have_their_own_jumps_and_survive_saving_and_selection(tmp_path):
    parts = [register(np.where(SCREENED, 1.3, 1)), register(seed=1), register(0)]
    table = xr.concat(parts, pd.Index(["f", "m", "x"], name="sex"))
    with pytest.warns(lg.LexisGridWarning, match=r"no events \[sex x\]"):
        fit = fit_jumps(table)
    found = lg.jumps(fit)
    pd.testing.assert_frame_equal(found.drop(columns="sex"), lg.jumps(screening()))
    assert found.sex.tolist() == ["f"]
    assert lg.jumps(fit.sel(sex="m")).empty
    assert lg.jumps(fit.sel(sex="f", jump=1, period=slice(2005, None))).period_from[0] == 2005
    assert lg.jumps(fit.sel(age=50)).events[0] == fit.events.sel(sex="f", age=50)[12:].sum()
    lg.save(fit, tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(lg.jumps(lg.load(tmp_path / "fit.nc")), found)


def test_covariates_share_the_jumps():
    ratio = np.where(SCREENED, 1.2, 1)
    table = xr.concat([register(ratio), register(2 * ratio, 1)], pd.Index(["f", "m"], name="sex"))
    fit = fit_jumps(table, covariates="sex")
    assert the_jump(fit, 1.2).events == table.events.values[:, SCREENED].sum()
    assert fit.ratio.item() == pytest.approx(2, rel=0.01)
    assert lg.plot(fit).axes[2].texts[0].get_text() == f"×{fit.jump_ratio.item():.2f}"


def test_five_year_ages_with_an_open_one_and_unobserved_cells():
    table = register(np.where(YEAR >= 11, 0.8, 1))
    table = lg.aggregate(
        table, lg.Rectangles(age=[40, 45, 50, 55, 60, np.inf], period=range(1990, 2011))
    )
    for name in ("events", "exposure"):
        table[name].values[:2, 3:6] = 0
    fit = fit_jumps(table)
    row = the_jump(fit, 0.8)
    assert (row.where, row.age_to) == ("from 2001", np.inf)
    assert np.isfinite(fit.hazard_upper).all()


@pytest.mark.filterwarnings("ignore:.*outside the grid")
@pytest.mark.parametrize(
    "grid",
    [
        lg.Triangles(age=range(0, 61, 5), period=range(1960, 2021, 5)),
        lg.Rectangles(period=range(1960, 2021, 2)),
    ],
    ids=["triangles", "one scale"],
)
def test_records(grid):
    people = lg.simulate(lambda age, cohort: np.where(age + cohort < 1990, 0.01, 0.02), 40_000)
    fit = fit_jumps(lg.Records(people, "birth", "entry", "exit"), grid=grid)
    assert the_jump(fit, 2).where == "from 1990"
    assert any(text.get_text().startswith("×") for ax in lg.plot(fit).axes for text in ax.texts)


@pytest.mark.parametrize("shape", [(2, 2), (3, 1), (1, 7), (4, 6), (6, 3)])
def test_a_small_table_goes_without_terms(shape):
    fit = fit_jumps(register().isel(age=slice(shape[0]), period=slice(shape[1])))
    assert lg.jumps(fit).empty
    assert ("period_effect" in fit) == (shape[1] >= 5)
    np.testing.assert_allclose(fit.hazard, TREND[: shape[0], : shape[1]], rtol=0.12)


def test_summaries_of_the_fit_carry_its_uncertainty():
    fit = screening()
    truth = np.exp(-(TREND * np.where(SCREENED, 1.3, 1)).sum(axis=0))
    curve = lg.survival(fit, along="period", start=40, times=[64]).squeeze()
    assert ((curve.survival_lower < truth) & (truth < curve.survival_upper)).mean() > 0.8
    for result, name in (
        (lg.life_table(fit, end=64), "life_expectancy"),
        (lg.standardize(fit, start=40, end=60), "rate"),
    ):
        assert (result[f"{name}_lower"] < result[f"{name}_upper"]).any()


def test_the_bootstrap_draws_from_the_fit_and_keeps_its_noise():
    truth = np.where(SCREENED, 1.4, 1) * np.exp(
        0.04 * np.random.default_rng(2).normal(size=AGE.shape)
    )
    table = register(truth)
    fit, ensemble = fit_jumps(table), lg.bootstrap(table, model="jumps", draws=6)
    assert (ensemble.jump_frequency.values[SCREENED] > 0.8).all()
    assert ensemble.jump_frequency.values[~SCREENED].mean() < 0.1
    spread = np.log(ensemble.hazard_draws).std("draw", ddof=1) / fit.log_hazard_se
    assert 0.85 < spread.mean() < 1.25
    assert np.log(ensemble.hazard / fit.hazard).std() < 0.6 * fit.log_hazard_se.mean()


def test_a_gap_between_ages_that_opens_slowly_is_no_jump():
    frame = lg.datasets.diabetes_dk().query("sex == 'F'")
    found = lg.jumps(fit_jumps(lg.from_counts(frame, "D", "Y", age="A", period="P")))
    assert not found.period_from.between(2005, 2009).any()


def test_the_last_year_of_the_united_states_is_a_shock():
    men = lg.datasets.usa_mortality().query("sex == 'male' and period >= 1990")
    table = lg.from_counts(men.drop(columns="sex"), age="age", period="period")
    table = lg.aggregate(table, lg.Rectangles(range(0, 101, 5), range(1990, 2022)))
    fit = fit_jumps(table)
    shock = lg.jumps(fit, shocks=True).iloc[0]
    assert (shock.period_from, shock.age_to) == (2020, 100)
    assert shock.ratio == pytest.approx(1.18, abs=0.02)
    assert not (lg.jumps(fit).period_to == 2020).any()


@pytest.mark.parametrize("ages", [AGE >= 0, (AGE >= 8) & (AGE < 16)], ids=["all", "some"])
@pytest.mark.parametrize("years", [3, 6])
def test_a_gradual_onset_has_its_length(ages, years):
    share = ages * np.clip((YEAR - 7) / years, 0, 1)
    fit = fit_jumps(register(1.5**share))
    row = the_jump(fit, 1.5)
    assert (row.period_from, row.onset_years) == (1998, years)
    assert row.where.endswith(f"from 1998, over {years} years")
    np.testing.assert_allclose(fit.jump_effect, share * np.log(row.ratio), atol=1e-12)
    assert_the_effects_add_up(fit)


@pytest.mark.parametrize(
    "departure",
    [
        0.03 * abs(YEAR - 11),
        np.cumsum(np.random.default_rng(0).normal(0, 0.03, 20)),
        np.exp(-(((AGE - 6 - YEAR / 8) / 2) ** 2)),
    ],
    ids=["a turn", "a random walk", "a moving hump"],
)
def test_what_changes_without_a_break_is_no_jump(departure):
    assert lg.jumps(fit_jumps(register(np.exp(departure)))).empty


def test_a_change_that_fades_out_over_the_ages_is_not_cancelled_by_the_trend():
    ratio = np.exp(0.3 * np.exp(-(((AGE - 12) / 6) ** 2)) * (YEAR >= 10))
    fit = fit_jumps(register(ratio, years=2e6))
    row = lg.jumps(fit).iloc[0]
    ages = slice(row.age_from, row.age_to - 1)
    raw, trend = (
        np.log(x.sel(age=ages).sum("age")).diff("period").values
        for x in (fit.events, fit.trend * fit.exposure)
    )
    assert row.period_from == 2000
    assert abs(trend[9]) < 0.2 * raw[9]
    assert_the_effects_add_up(fit)


def test_a_break_in_the_population_is_an_artefact_and_no_jump():
    table = register()
    table["exposure"] = table.exposure * np.where((AGE >= 16) & (YEAR >= 11), 0.8, 1)
    fit = fit_jumps(table)
    assert lg.jumps(fit).empty
    assert not fit.jump_effect.any()
    (row,) = lg.jumps(fit, artefacts=True).itertuples()
    assert (row.where, row.break_in) == ("ages from 56, from 2001", "person-years")
    assert row.ratio_lower < 1.25 < row.ratio_upper
    assert list(lg.jumps(fit, artefacts=True)) == list(lg.jumps(fit))
    assert np.abs(np.log(fit.trend / TREND)).max() < 0.05
    assert "in the person-years" in str(lg.summary(fit))


def test_a_heaped_age_and_a_miscounted_cohort_are_artefacts():
    table = register(np.where(AGE == 10, 1.3, 1))
    table["exposure"] = table.exposure * np.where(YEAR - AGE == -3, 1.25, 1)
    fit = fit_jumps(table)
    assert lg.jumps(fit).empty
    found = lg.jumps(fit, artefacts=True).set_index("sides")
    assert found.break_in.to_dict() == {"age": "events", "cohort": "person-years"}
    assert found["where"]["age"] == "age 50"
    np.testing.assert_allclose(found.ratio[["age", "cohort"]], [1.3, 0.8], rtol=0.04)


def test_a_known_region_is_listed_whatever_its_evidence():
    known = [{"age": (48, 56), "period": (2002, None)}]
    fit = fit_jumps(register(np.where(SCREENED, 1.01, 1)), known=known)
    row = the_jump(fit, 1.01)
    assert (row.where, row.known, row.break_in) == ("ages 48-55, from 2002", True, "events")
    assert row.evidence < 0
    assert (fit.jump_region.sel(jump=1).values == SCREENED).all()
    assert "named beforehand" in str(lg.summary(fit))


def test_a_known_region_may_have_an_onset_and_is_not_found_twice():
    share = SCREENED * np.clip((YEAR - 11) / 4, 0, 1)
    known = {"age": (48, 56), "period": (2002, None), "onset_years": 4}
    row = the_jump(fit_jumps(register(1.4**share), known=known), 1.4)
    assert (row.known, row.onset_years) == (True, 4)


@pytest.mark.parametrize(
    ("known", "cause"),
    [
        ({"age": (48, 56)}, "neither begins nor ends"),
        ({"age": (48.5, 56), "period": (2000, None)}, "age 48.5, within a cell"),
        ({"period": (2030, None)}, "holds no cell"),
        ({"year": (2000, None)}, "has 'year'"),
        ({"period": 2000}, "the lower and the upper limit"),
        ([{"period": (2000, None)}, {"period": (None, 2000)}], "cannot be told apart"),
    ],
)
def test_a_known_region_that_cannot_be_fitted_is_refused(known, cause):
    with pytest.raises(lg.LexisGridError, match=cause):
        fit_jumps(register(), known=known)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda x: fit_jumps(x, penalty=lg.Ridge()), "leave out penalty"),
        (lambda x: fit_jumps(x, select="cv"), "leave out penalty=, graph= and select="),
        (lambda x: fit_jumps(x.isel(age=[0], period=[0])), "more than one cell"),
        (lambda x: fit_jumps(x.rename(age="dose", period="site")), "rectangles or triangles"),
        (lambda x: lg.fit(x, known=[{"period": (2000, None)}]), "for model='jumps'"),
        (lambda x: lg.jumps(x), "model='jumps'"),
        (lambda x: lg.plot(lg.fit(x, "ridge"), "jumps"), "model='jumps'"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(lg.LexisGridError, match=cause):
        call(register())


def test_a_step_is_not_merged_with_a_strip_of_the_same_ratio_that_meets_it():
    strip, step = (AGE >= 10) & (AGE < 13) & (YEAR >= 5) & (YEAR < 15), YEAR >= 15
    found = lg.jumps(fit_jumps(register(np.where(strip | step, 1.25, 1))))
    assert sorted(found["where"]) == ["ages 50-52, 1995-2004", "from 2005"]
