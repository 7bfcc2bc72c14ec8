"""Survival, life tables, standardised rates and points, against closed forms."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lexisgrid as lg

AGES, YEARS = range(0, 101, 10), range(1900, 2121, 10)
GRIDS = [
    lg.Rectangles(age=AGES, cohort=YEARS),
    lg.Rectangles(age=AGES, period=YEARS),
    lg.Rectangles(age=[0, 1, 5, 50, 100], period=range(1900, 2151, 25)),
    lg.Triangles(age=AGES, period=YEARS),
]


def stepped(table):
    return xr.where(table.age < 50, 0.01, 0.05)


@pytest.mark.parametrize("along", ["cohort", "period"])
@pytest.mark.parametrize("grid", GRIDS, ids=repr)
def test_a_piecewise_hazard_has_its_closed_forms(exact, grid, along):
    fit = lg.fit(exact(grid, stepped))
    curves = lg.survival(fit, along=along, start=20, times=[20, 37.5, 50, 81]).sel({along: 2000})
    np.testing.assert_allclose(curves.cumulative_hazard, [0, 0.175, 0.3, 1.85], atol=1e-12)
    np.testing.assert_allclose(curves.survival + curves.cumulative_risk, 1)
    np.testing.assert_allclose(curves.survival_lower + curves.cumulative_risk_upper, 1)
    young = (1 - np.exp(-0.5)) / 0.01
    for end, old in ((np.inf, 20), (100, 20 * (1 - np.exp(-2.5))), (64, 20 * (1 - np.exp(-0.7)))):
        table = lg.life_table(fit, along=along, end=end).sel({along: 2000})
        np.testing.assert_allclose(
            table.life_expectancy.sel(age=[0, 50]), [young + np.exp(-0.5) * old, old]
        )
        assert table.person_years.sum() / 1e5 == pytest.approx(table.life_expectancy[0].item())
    np.testing.assert_allclose(table.deaths, table.survivors * table.death_probability)


def test_a_constant_hazard_with_an_open_age(exact):
    for grid in (
        lg.Rectangles(age=[0, 1, 5, np.inf]),
        lg.Triangles(age=[0, 5, 10, np.inf], period=range(1990, 2030, 5)),
    ):
        fit = lg.fit(exact(grid, lambda table: 0.02))
        table = lg.life_table(fit)
        np.testing.assert_allclose(table.life_expectancy, 50)
        np.testing.assert_allclose(table.deaths.sum("age"), 100_000)
        reach = 1.959964 / np.sqrt(fit.events.sum().item())  # e = 1 / rate
        np.testing.assert_allclose(table.life_expectancy_upper, 50 * np.exp(reach), rtol=1e-7)
        np.testing.assert_allclose(lg.survival(fit, times=120).survival, np.exp(-2.4))


def test_a_cohort_passes_through_two_triangles_at_each_age(exact):
    grid = lg.Triangles(age=[0, 1, 2], period=[2000, 2001, 2002, 2003])
    rates = np.random.default_rng(0).uniform(0.1, 0.2, grid.shape)
    curves = lg.survival(exact(grid, lambda table: rates), along="cohort")
    first, second = rates[0, 0, 0] + rates[0, 1, 1], rates[1, 1, 0] + rates[1, 2, 1]
    np.testing.assert_allclose(curves.cumulative_hazard[:, 0], [0, first / 2, (first + second) / 2])
    assert curves.cohort.values.tolist() == [2000, 2001]
    assert np.isnan(curves.survival.sel(age=2, cohort=2001))


def test_a_cohort_that_enters_late_has_its_later_life_expectancy(exact):
    table = exact(lg.Rectangles(age=AGES, period=range(1950, 2001, 10)), lambda table: 0.1)
    with pytest.warns(lg.LexisGridWarning, match="narrow start="):
        late = lg.life_table(table, along="cohort", end=np.inf).sel(cohort=1890)
    np.testing.assert_allclose(late.life_expectancy, [np.nan] * 6 + [10] * 4)


def test_a_table_that_ends_early_says_so(bladder):
    with pytest.warns(lg.LexisGridWarning, match="alive at age 80"):
        lg.life_table(bladder)


def test_reliance_on_unobserved_cells_is_reported(exact):
    table = exact(lg.Rectangles(age=range(0, 41, 10)), lambda table: 0.01)
    table.events[2] = table.exposure[2] = 0
    with pytest.warns(lg.LexisGridWarning, match="2 of 5 values of survival rest on cells"):
        curve = lg.survival(lg.fit(table))
    assert curve.observed.values.tolist() == [True] * 3 + [False] * 2
    with pytest.warns(lg.LexisGridWarning, match="no estimate of the hazard, at the ages 20;"):
        assert lg.survival(table).survival.isnull().values.tolist() == [False] * 3 + [True] * 2


def test_standardised_rates_by_hand():
    table = lg.from_counts(lg.datasets.testis_dk(), "D", "Y", age="A", period="P")
    frame = lg.datasets.testis_dk().query("P == 1996")
    groups = frame.groupby(frame.A // 5)[["D", "Y"]].sum()
    segi = np.array([12, 10, 9, 9, 8, 8, 6, 6, 6, 6, 5, 4, 4, 3, 2, 1, 0.5, 0.5]) / 100
    found = lg.standardize(table, "segi").sel(period=1996)
    rate, se = segi @ (groups.D / groups.Y), np.sqrt(segi**2 @ (groups.D / groups.Y**2))
    assert found.rate == pytest.approx(rate)
    assert found.rate_upper == pytest.approx(rate * np.exp(1.959964 * se / rate))
    truncated = lg.standardize(table, "segi", start=35, end=65).rate.sel(period=1996)
    assert truncated == pytest.approx(np.average((groups.D / groups.Y)[7:13], weights=segi[7:13]))


@pytest.mark.parametrize(
    ("standard", "young"),
    [
        ("who", 78.16 / 100.035),
        ("segi", 0.8),
        ("european", 0.61),
        ({0: 1, 40: 2, 60: 5}, 2 / 8),
        (pd.Series({50: 1.0, 0: 3.0}), 0.75),
    ],
)
def test_the_standards_weights(exact, standard, young):
    table = exact(lg.Rectangles(age=[0, 50, np.inf]), stepped)
    assert lg.standardize(table, standard).rate == pytest.approx(0.01 * young + 0.05 * (1 - young))


def test_the_hazard_at_points(bladder):
    fit = lg.fit(bladder, lg.Ridge(order=2))
    found = lg.hazard_at(fit, cohort=["1905-01-01", "1920-07-01"], period=pd.Timestamp("1970"))
    for name in ("hazard", "hazard_lower"):
        np.testing.assert_array_equal(found[name], fit[name].sel(age=[65, 45], period=1970))
    one = lg.hazard_at(bladder, age=62.5, period="1968-07-01").hazard
    assert one == (bladder.events / bladder.exposure).sel(age=60, period=1965)
    with pytest.warns(lg.LexisGridWarning, match="1 of 2 points lie outside"):
        assert lg.hazard_at(fit, age=[10, 30], period=1960).hazard.isnull().values.tolist() == [
            True,
            False,
        ]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: lg.survival(x, start=10), "25 to 80"),
        (lambda x: lg.survival(x, times=[90]), "expected ages from the start"),
        (lambda x: lg.survival(x, along="age"), "along must be"),
        (lambda x: lg.survival(x.sel(age=[25, 50])), "leave gaps"),
        (lambda x: lg.survival(x.events), "got DataArray"),
        (lambda x: lg.survival(lg.apc(x)), "one of apc"),
        (lambda x: lg.life_table(x, end="80"), "must be an age"),
        (lambda x: lg.standardize(x, "world"), "'who', 'segi', 'european'"),
        (lambda x: lg.standardize(x, [1, 2]), "lower limit of each age group"),
        (lambda x: lg.standardize(x, along="cohort"), "No cohort lies within"),
        (lambda x: lg.hazard_at(x, age=50), "Give age and period"),
        (lambda x: lg.reproject(x, ("age", "year")), "An axis must be"),
    ],
)
def test_bad_input(bladder, call, message):
    with pytest.raises(lg.LexisGridError, match=message):
        call(lg.fit(bladder, lg.Ridge(kappa=0)))


@pytest.mark.parametrize(
    "keys",
    [
        ["65+", "0-14", "15-44", "45-64"],
        ["65", "0", "15", "45"],
        ["65 and over", "<15", "15 to 44 years", "45 to 64 years"],
        pd.IntervalIndex.from_arrays([65, 0, 15, 45], [np.inf, 15, 45, 65], closed="left"),
        pd.IntervalIndex.from_arrays([64, -1, 14, 44], [np.inf, 14, 44, 64]),
        pd.CategoricalIndex([65.0, 0.0, 15.0, 45.0]),
    ],
    ids=str,
)
def test_a_standards_keys_are_read_as_a_tables_ages_are(exact, keys):
    table = exact(lg.Rectangles(age=[0, 15, 45, 65, np.inf]), lambda table: table.age / 1000)
    weights = pd.Series([1, 2, 3, 4], keys)
    for standard in (weights, weights.to_dict(), weights.astype(str)):
        assert lg.standardize(table, standard).rate == pytest.approx((65 + 45 + 180) / 10_000)


@pytest.mark.parametrize(
    ("standard", "message"),
    [
        (pd.Series([1, 2, 3, 4]), "row numbers"),
        (pd.Series([1, 2, 3, 4], range(1, 5)), "row numbers"),
        (xr.DataArray([1, 2, 3, 4], dims="age"), "row numbers"),
        ({"0-14": 1, "45+": 1}, "leave a gap"),
        ({"0+": 1, "Total": 1}, "has 'Total' in row 1"),
        ({0: 1, 50: -1}, "not negative"),
    ],
)
def test_keys_that_are_no_ages_are_refused(exact, standard, message):
    with pytest.raises(lg.LexisGridError, match=message):
        lg.standardize(exact(lg.Rectangles(age=[0, 15, 45, 65, np.inf]), stepped), standard)


def test_a_standard_or_a_table_is_not_cut_in_silence(exact):
    table = exact(lg.Rectangles(age=range(15, 81, 5)), stepped)
    for options, share in (({}, "32%"), ({"start": 15}, "1.45%"), ({"end": 80}, "31.3%")):
        with pytest.warns(lg.LexisGridWarning, match=f"leave out {share} of the standard"):
            cut = lg.standardize(table, "segi", **options)
        assert cut.rate == lg.standardize(table, "segi", start=15, end=80).rate
    with pytest.warns(lg.LexisGridWarning, match="table's other ages are left out"):
        assert lg.standardize(table, {"15-29": 1, "30-49": 1}).rate == pytest.approx(0.01)
