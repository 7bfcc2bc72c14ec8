"""What a refusal advises must work when it is followed."""

from pathlib import Path

import pytest
from click.testing import CliRunner

import lexisgrid as lg
from lexisgrid.cli import main

COUNTS = "--age age --events d --exposure y"


def run(line, **files):
    for name, text in files.items():
        Path(f"{name}.csv").write_text(text)
    return CliRunner().invoke(main, [*line.split(), "--out", "out"], catch_exceptions=False)


@pytest.mark.parametrize(
    ("line", "refused", "mended"),
    [
        ("standardize --standard", "0-49,60\n50+,40", "age,w\n0-49,60\n50+,40"),
        ("standardize --standard", "age;w\n0-49;60.000\n50+;40.000", "age,w\n0-49,60\n50+,40"),
        ("fit --penalty ridge --kappa 1 --graph", "1,2\n2,3", "from,to\n1,2\n2,3"),
    ],
)
def test_no_option_is_advised_for_a_file_that_it_does_not_describe(line, refused, mended):
    rows = (f"{age},{place},{3 + place},900" for age in ("0-49", "50+") for place in (1, 2, 3))
    line = f"{line} more.csv counts.csv {COUNTS} --by place"
    printed = run(line, counts="\n".join(["age,place,d,y", *rows]), more=refused).output
    assert "Save more.csv" in printed
    assert "--" not in printed
    assert run(line, more=mended).exit_code == 0


def test_names_are_for_the_file_that_has_none():
    line = f"tabulate cases.csv people.csv {COUNTS}"
    assert "--names" in run(line, cases="0-49,3\n50+,4", people="age,y\n0-49,100\n50+,90").output
    assert run(f"{line} --names age,d").exit_code == 0
    assert lg.load("out/table.nc").exposure.values.tolist() == [100, 90]


def test_dates_in_doubt_twice_are_told_both_options():
    line = "tabulate people.csv --birth b --exit x --event d --latest-year 2020"
    assert (
        "--dayfirst" in run(line, people="b,x,d\n03/04/50,05/06/99,1\n03/05/51,05/06/98,0").output
    )
    assert run(f"{line} --dayfirst").exit_code == 0
