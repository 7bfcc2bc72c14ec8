"""Wide tables, exposure from another frame, and head counts."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_equal

import lexisgrid as lg

DEATHS = pd.DataFrame({"Age": ["0-1", "2+"], "2000-01": [3, 30]})
# Each age grows by 10 a year.
PEOPLE = pd.DataFrame(
    {"Age": [0, 1, 2, 3]} | {y: 100 + 10 * (y - 2000) for y in (2000, 2001, 2002)}
)


def pivots():
    frame = lg.datasets.bladder_it()
    wide = [frame.pivot_table(index="age", columns="period", values=name) for name in "DY"]
    return lg.from_counts(frame, "D", "Y", "age", "period"), wide


@pytest.mark.parametrize(
    "shape", [lambda x: x, lambda x: x.T, lambda x: x.reset_index(), lambda x: x.T.reset_index()]
)
def test_wide_frames_give_the_table_of_the_long_one(shape):
    table, (events, exposure) = pivots()
    xr.testing.assert_identical(lg.from_wide(shape(events), exposure.iloc[::-1, ::-1]), table)


def test_totals_and_remarks_are_left_out_of_a_sheet():
    table, (events, exposure) = pivots()
    events = events.assign(Total=events.sum(axis=1))
    events.loc["All ages"] = events.sum()
    events.assign(Remarks="checked").to_excel("deaths.xlsx", startrow=2, startcol=1)
    with pytest.warns(lg.LexisGridWarning, match="[Ll]eft out"):
        xr.testing.assert_identical(lg.from_wide(lg.read_table("deaths.xlsx"), exposure), table)


def test_strata_are_matched_by_label_and_cohorts_are_named():
    events = pd.DataFrame({"sex": ["f", "m"], "age": 0, "1950": [1, None]})
    exposure = pd.DataFrame({"Sex": ["x", "m", "f"], "age": 0, "1950": [5, 20, 10]})
    table = lg.from_wide(events, exposure, by="sex", columns="cohort").sel(age=0, cohort=1950)
    assert_equal([table.events.values, table.exposure.values], [[1, np.nan], [10, 20]])


@pytest.mark.parametrize(("stocks", "each"), [("start", 220), ("middle", 210), (None, 210)])
def test_head_counts_become_person_years_in_coarser_groups(stocks, each):
    table = lg.from_wide(DEATHS, PEOPLE, stocks=stocks)
    assert_allclose(table.exposure, [[2 * each], [2 * each]])


def test_counts_at_the_end_of_the_year_start_the_next():
    earlier = PEOPLE.rename(columns=lambda name: name if name == "Age" else name - 1)
    assert_allclose(lg.from_wide(DEATHS, earlier, stocks="end").exposure, [[440], [440]])


def test_censuses_are_interpolated_and_never_extrapolated():
    events = pd.DataFrame({"year": [2000, 2005, 2010], "events": 1})
    census = pd.DataFrame({"year": ["1998-01-01", "2003-01-01", "2012-01-01"], "n": [50, 100, 10]})
    with pytest.warns(lg.LexisGridWarning, match=r"does not cover \(period 2010\)"):
        table = lg.from_counts(
            events, exposure="n", period="year", exposure_frame=census, stocks="start"
        )
    assert_allclose(table.exposure, [3 * 85 + 2 * 90, 5 * 55, np.nan])


def test_mid_period_counts_are_multiplied_by_the_width():
    frame = pd.DataFrame({"p": ["1990-94", "1995-96"], "events": 1, "exposure": 100})
    assert_allclose(lg.from_counts(frame, period="p", stocks="middle").exposure, [500, 200])


def test_what_one_frame_has_and_the_other_lacks_is_reported():
    events = pd.DataFrame({"age": [0, 0, 1], "period": [2000, 2001, 2000], "events": 1})
    people = PEOPLE.melt("Age", var_name="period", value_name="exposure")
    with pytest.warns(lg.LexisGridWarning) as caught:
        table = lg.from_counts(events, age="age", period="period", exposure_frame=people)
    assert [str(w.message)[:26] for w in caught] == [
        "1 cells have no row of eve",
        "The exposure from age 2 is",
    ]
    assert table.sel(age=1, period=2001).to_array().values.tolist() == [0, 110]


@pytest.mark.parametrize(
    ("events", "exposure", "message"),
    [
        (DEATHS, PEOPLE.assign(Age=[0, 3, 6, 9]), "age from 0 to 3, which the groups"),
        (DEATHS.assign(**{"2000-01": [0.001, 0.02]}), PEOPLE, "look like rates"),
        (DEATHS.assign(**{"2000-01": [1, "x"]}), PEOPLE, "'x' in row 1 under 2000-01"),
        (pd.concat([DEATHS.assign(sex=s) for s in "fm"]), PEOPLE, "'sex'.*by="),
        (DEATHS.drop(columns="Age"), PEOPLE, "no column that labels its rows"),
        (DEATHS.assign(Age=[1950, 1951]), PEOPLE, "give rows= and columns="),
        (DEATHS.rename(columns={"2000-01": 1980}), PEOPLE, "covers none"),
    ],
)
def test_bad_wide_tables(events, exposure, message):
    with pytest.raises(lg.LexisGridError, match=message):
        lg.from_wide(events, exposure)
