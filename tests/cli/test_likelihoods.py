"""The command ungroup, and the flags for suppressed counts and for an excess hazard."""

import numpy as np
import pandas as pd
import pytest

import lexisgrid as lg
from tests.cli.test_commands import run, written


@pytest.fixture
def single():
    frame = lg.datasets.mortality_dk().query("sex == 'M' and 60 <= A < 80 and 2000 <= P < 2004")
    frame = frame.rename(columns={"A": "age", "P": "year", "D": "deaths", "Y": "population"})
    frame[["age", "year", "population"]].to_csv("people.csv", index=False)
    groups = frame.assign(age=[f"{x}-{x + 4}" for x in frame.age // 5 * 5])
    groups = groups.groupby(["age", "year"], as_index=False)[["deaths", "population"]].sum()
    groups.to_csv("groups.csv", index=False)
    groups.drop(columns="population").to_csv("deaths.csv", index=False)
    groups.query("year < 2002").to_csv("early.csv", index=False)
    groups.query("year >= 2002").to_csv("late.csv", index=False)
    return lg.from_counts(frame, "deaths", "population", "age", "year")


@pytest.mark.parametrize(
    "files", ["deaths.csv people.csv", "early.csv --also late.csv --finer people.csv"]
)
def test_ungroup_takes_the_finer_population(single, files):
    output = run(f"ungroup {files} --out out").output
    assert "counts in groups" in output, output
    assert set(written()) == {"fit.nc", "cells.csv", "hazard.png", "counts.png"}
    groups = lg.aggregate(single, lg.Rectangles(range(60, 81, 5), range(2000, 2005)))
    np.testing.assert_allclose(lg.load("out/fit.nc").events, lg.ungroup(groups, single).events)


def test_ungroup_takes_breaks_for_the_finer_cells(single):
    output = run("ungroup groups.csv --age-breaks 60:80:2.5 --out out").output
    assert "ungrouped too" in output, output
    assert lg.load("out/fit.nc").events.shape == (8, 4)


def test_a_warning_names_the_flag_for_suppressed_counts():
    counts = {"age": range(4), "deaths": ["Suppressed", 11, 14, "Suppressed"], "population": 100}
    pd.DataFrame(counts).to_csv("in.csv", index=False)
    assert "--suppressed 1:9" in run("fit in.csv --out out").output
    printed = " ".join(run("fit in.csv --suppressed 1:9 --out out").output.split())
    assert "2 cells with 1 to 9 events" in printed
    assert "too high. --penalty ridge --order 2 avoids that" in printed
    assert "LEAST:GREATEST" in run("fit in.csv --suppressed few --out out").output


def test_the_excess_is_over_a_column_or_over_a_population():
    frame = pd.DataFrame({"age": range(3), "deaths": [30, 40, 50], "population": 1000})
    frame.assign(due=[10, 20, 30]).to_csv("in.csv", index=False)
    frame.assign(deaths=[10, 20, 30]).to_csv("nation.csv", index=False)
    for flags in ("--expected due", "--reference nation.csv"):
        output = run(f"fit in.csv {flags} --out out").output
        assert "the excess is 60.0" in output, output
        np.testing.assert_allclose(lg.load("out/fit.nc").hazard, 0.02, rtol=1e-5)
    assert "give that too" in run("fit in.csv --reference-open-age --out out").output
