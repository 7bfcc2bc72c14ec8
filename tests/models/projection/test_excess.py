"""The excess over a projection, against registers with a known epidemic."""

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import lexisgrid as lg
from lexisgrid.cli import main
from tests.models.projection.registers import raised, register


@pytest.fixture(scope="module")
def epidemic():
    return register(raised(2017, 2018, ages=(60, 100), ratio=1.5), seed=0)


def test_it_finds_the_planted_deaths_in_their_years_and_ages(epidemic):
    found = lg.excess(epidemic, 2017)
    true = (register(raised(2017, 2018, (60, 100), 1.5)).events - register().events).sel(
        period=found.period
    )
    np.testing.assert_allclose(found.excess[:2], true.sum("age")[:2], rtol=0.03)
    np.testing.assert_allclose(found.cumulative_excess, found.excess.cumsum())
    np.testing.assert_allclose(found.excess_by_age.sum("age"), found.excess)
    np.testing.assert_allclose(found.excess_percent, 100 * found.excess / found.expected)
    assert (found.excess_lower > 0).values.tolist() == [True, True, False]
    assert ((found.excess_by_age_lower <= true) & (true <= found.excess_by_age_upper)).mean() > 0.9


def test_the_later_counts_do_not_move_what_is_expected(epidemic):
    doubled = epidemic.assign(events=epidemic.events * (1 + (epidemic.period >= 2017)))
    one, other = (lg.excess(x, 2017, draws=20).expected for x in (epidemic, doubled))
    np.testing.assert_array_equal(one, other)


def test_an_unknown_count_is_left_out_of_both_sides_with_a_warning(epidemic):
    table = epidemic.copy(deep=True)
    table.events.loc[{"age": 85, "period": 2019}] = np.nan
    with pytest.warns(lg.LexisGridWarning, match="left out of both"):
        found = lg.excess(table, 2017, draws=20).sel(period=2019)
    assert abs(found.excess_percent) < 2
    assert found.excess_by_age.isnull().sum() == 1


@pytest.mark.parametrize("start", [1995, 2020, 2010.5, "2010"])
def test_a_start_that_cannot_be_used_is_refused(epidemic, start):
    with pytest.raises(lg.LexisGridError, match="start must be a period from 1998 to 2019"):
        lg.excess(epidemic, start)


def test_the_command_writes_the_same_numbers(epidemic, tmp_path):
    lg.to_frame(epidemic)[["age", "period", "events", "exposure"]].to_csv(
        tmp_path / "in.csv", index=False
    )
    words = ["excess", str(tmp_path / "in.csv"), "--start", "2017", "--out", str(tmp_path / "out")]
    done = CliRunner().invoke(main, words)
    assert done.exit_code == 0, done.output
    np.testing.assert_allclose(
        lg.load(tmp_path / "out/excess.nc").excess, lg.excess(epidemic, 2017).excess
    )
    assert (tmp_path / "out/excess.png").exists()


def test_the_figures_of_strata_have_one_scale():
    sexes = [register(people=x, seed=0).expand_dims(sex=[x]) for x in (1e4, 1e5)]
    both = xr.concat(sexes, "sex", data_vars=["events", "exposure"]).isel(period=slice(-14, None))
    people = both.exposure.sel(period=slice(2018, None))
    results = {
        ("events", "cumulative", "ages"): lg.excess(both, 2018, draws=20),
        ("cases",): lg.project(both.sel(period=slice(2017)), 2, people, draws=20),
        ("deviance", "totals"): lg.backtest(both, 2, 2018, draws=20),
    }
    for views, result in results.items():
        for view in views:
            small, large = lg.plot(result, view).axes
            assert small.get_ylim() == large.get_ylim(), view
