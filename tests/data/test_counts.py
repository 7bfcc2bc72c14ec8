import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lexisgrid as lg


def test_unequal_open_absent_and_missing_cells():
    frame = pd.DataFrame(
        {"a": [5, 0, 1, 0], "p": [1990, 1990, 1990, 1995], "d": [0, 1.5, None, 2], "y": 9}
    )
    table = lg.from_counts(frame, "d", "y", age="a", period="p", open_age=True)
    assert table.age_bounds.values.tolist() == [[0, 1], [1, 5], [5, np.inf]]
    np.testing.assert_equal(table.events.values, [[1.5, 2], [np.nan, 0], [0, 0]])
    np.testing.assert_equal(table.exposure.values, [[9, 9], [9, 0], [9, 0]])


def test_triangles_follow_the_cohort_in_any_order_of_rows():
    frame = lg.datasets.lung_dk()
    table = lg.from_counts(frame, "D", "Y", "A5", "P5", "C5")
    assert table.events.sel(triangle="upper").sum() == frame.D[frame.up == 1].sum()
    assert table.cohort.sel(age=40, period=1943).values.tolist() == [1903, 1898]
    xr.testing.assert_identical(table, lg.from_counts(frame[::-1], "D", "Y", "A5", "P5", "C5"))


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"events": [1, -2]}, {}, "'events' has -2 in row 1"),
        ({"events": [1, "few"]}, {}, "'few' in row 1"),
        ({"exposure": [np.inf, 1]}, {}, "inf in row 0"),
        ({"age": [0, 0], "sex": ["f", "m"]}, {}, "Duplicate cells.*'sex'"),
        ({}, {"period": "agee"}, "no column 'agee'. Did you mean 'age'"),
        ({"p": 2000, "c": [2000, 1995]}, {"period": "p", "cohort": "c"}, "not Lexis triangles"),
        ({}, {"grid": lg.Rectangles(age=[0, 10])}, "5 in row 1"),
    ],
)
def test_bad_counts(columns, options, message):
    frame = pd.DataFrame({"age": [0, 5], "events": 1, "exposure": 1} | columns)
    with pytest.raises(lg.LexisGridError, match=message):
        lg.from_counts(frame, age="age", **options)
