from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import lexisgrid as lg
from lexisgrid.cli import main

COUNTS = "in.csv --age age --period period --events D --exposure Y --out out"
RECORDS = "in.csv --birth dobth --entry dodm --exit dox --event dodth --by sex"


def run(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


def written():
    return {file.name: file.read_bytes() for file in Path("out").iterdir()}


def test_demo():
    assert str(Path("out/hazard.png").resolve()) in run("demo --out out").output
    assert set(written()) == {"fit.nc", "cells.csv", "segments.csv", "hazard.png"}
    assert pd.read_csv("out/segments.csv").events.sum() == pd.read_csv("out/cells.csv").events.sum()


@pytest.mark.parametrize(
    "style", [{}, {"sep": ";", "encoding": "utf-8-sig"}, {"sep": "\t", "encoding": "utf-16"}]
)
def test_counts_give_the_fit_of_the_library(style):
    frame = lg.datasets.bladder_it()
    frame.to_csv("in.csv", index=False, **style)
    assert run(f"fit {COUNTS} --penalty ridge --order 2 --overdispersion").exit_code == 0
    fit = lg.fit(lg.from_counts(frame, "D", "Y", "age", "period"), lg.Ridge(2), overdispersion=True)
    xr.testing.assert_allclose(lg.load("out/fit.nc"), fit)


def test_records_fit_and_tabulate():
    lg.datasets.dm_late().replace({"F": "=F"}).to_csv("in.csv", index=False)
    assert "Warning: 4 records" in run(f"fit {RECORDS} --out out").output
    assert lg.load("out/fit.nc").events.sum() == 2499
    run(f"tabulate {RECORDS} --age-breaks 0,40:80:20,inf --out table.csv")
    cells = pd.read_csv("table.csv")
    assert (set(cells.age), set(cells.sex), cells.events.sum()) == (
        {0, 40, 60, 80},
        {"'=F", "M"},
        2499,
    )


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("age,period,D,Y\n0,1990,1,1\n\n5,1990,x,1\n", "", "'x' in row 4"),
        ("age,period,D,Y\n0,1990,1,1,000\n", "", "4 fields"),
        ("age,period,D,D\n0,1990,1,1\n", "", "more than one column"),
        ("age,period,d,Y\n0,1990,1,1\n", "", "Did you mean 'd'"),
        ("", "", "no rows"),
        ("age,period,D,Y\n0,1990,1,1\n", "--age-breaks 0:7:5", "FIRST:LAST:STEP"),
        ("age,period,D,Y\n0,1990,1,1\n", "--birth age", "do not go together"),
        ("age,period,D,Y\n0,1990,1,1\n", "--out in.csv", "Cannot write"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_earlier_output(text, options, message):
    Path("out").mkdir()
    Path("out/fit.nc").write_bytes(b"earlier")
    Path("in.csv").write_text(text)
    result = run(f"fit {COUNTS} {options}")
    assert result.exit_code == 2
    assert message in result.output
    assert written() == {"fit.nc": b"earlier"}
