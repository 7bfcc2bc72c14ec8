"""Projections ten years ahead, beside the usual methods.

The terms were designed on the twelve registers, from 10, 13, 17, 20, 25 and 30 years before their
ends. The weights of the rules were shaped on them from 13 and 23 years, and on all tables of
national mortality from every seventh year since 1965.
"""

import warnings

import numpy as np
import pandas as pd

import lexisgrid as lg
from benchmarks.common import SHARED, print_table

DATA = SHARED / "data"
HORIZON, FEWEST_YEARS = 10, 9
BASELINES = ["lee_carter", "linear_trend", "recent_rates", "damped_apc"]
HEADER = [
    *("Register", "Origins", "Deviance / Lee-Carter", "/ linear trend", "/ recent rates"),
    "/ damped APC",
    *("Counts held", "By Lee-Carter", "Interval score / Lee-Carter", "Totals held"),
    "Standardised rates held",
]


def registers():
    paths = sorted((DATA / "registers").glob("*.csv"))
    frames = {path.stem: pd.read_csv(path).query("age < 90") for path in paths}
    return {name: lg.from_counts(x, age="age", period="period") for name, x in frames.items()}


def other_tables():
    tables = {}
    for name, folder, sexes in (
        ("australia", "hmd", ["female", "male"]),
        ("uk", "hmd_uk", ["female"]),
    ):
        both = lg.read_hmd(DATA / folder / "Deaths_1x1.txt", DATA / folder / "Exposures_1x1.txt")
        tables |= {f"{name}_{sex}": both.sel(sex=sex, drop=True) for sex in sexes}
    for name in ("mortality_dk", "diabetes_dk"):
        for sex, frame in pd.read_csv(DATA / f"{name}.csv").groupby("sex"):
            tables[f"{name}_{sex}"] = lg.from_counts(frame, "D", "Y", age="A", period="P")
    tables["testis_dk"] = lg.from_counts(lg.datasets.testis_dk(), "D", "Y", age="A", period="P")
    return {name: table.sel(age=slice(0, 89)) for name, table in tables.items()}


def in_five_years(table):
    """Five-year ages and periods, up to the table's end."""
    ages, end = table.age_bounds.values, int(table.period[-1]) + 1
    periods = range(end - table.period.size // 5 * 5, end + 1, 5)
    grid = lg.Rectangles(
        age=[*range(int(ages[0, 0]), int(ages[-1, 0]) + 1, 5), ages[-1, 1]], period=periods
    )
    return lg.aggregate(table.sel(period=slice(periods[0], None)), grid)


def scores(table, years_back, fewest_years):
    """A row for each origin that leaves enough years to fit."""
    first, end = table.period_bounds.values[[0, -1], [0, 1]]
    origins = [end - back for back in years_back if end - back - first >= fewest_years]
    if not origins:
        return None
    tested = lg.backtest(table, HORIZON, origins)
    own, lee_carter = (tested.sel(model=x, drop=True) for x in ("projection", "lee_carter"))
    columns = {name: own.deviance / tested.deviance.sel(model=name) for name in BASELINES}
    columns |= {
        "coverage": own.coverage,
        "lee_carter_coverage": lee_carter.coverage,
        "interval_score": own.interval_score / lee_carter.interval_score,
        "total_coverage": own.total_coverage,
        "standardized_coverage": own.standardized_coverage,
    }
    return pd.DataFrame({name: column.values for name, column in columns.items()})


def means(rows):
    """Geometric means of the ratios, and plain means of the shares."""
    shares = rows.filter(like="coverage")
    ratios = np.exp(np.log(rows.drop(columns=shares.columns)).mean())
    return pd.concat([shares.mean(), ratios])[rows.columns]


def report(title, tables, years_back, fewest_years=FEWEST_YEARS):
    print(f"{title}, from {', '.join(map(str, years_back))} years before the end\n")
    found = {name: scores(table, years_back, fewest_years) for name, table in tables.items()}
    found = {name: rows for name, rows in found.items() if rows is not None}
    by_register = pd.DataFrame({name: means(rows) for name, rows in found.items()}).T
    every_origin = pd.concat(found)
    rows = [[name, len(found[name]), *row] for name, row in by_register.iterrows()]
    rows.append(["Mean over registers", len(every_origin), *means(by_register)])
    rows.append(["Mean over origins", len(every_origin), *means(every_origin)])
    print_table(HEADER, rows)
    for name in (*BASELINES, "interval_score"):
        print(f"Loses on {name}: {', '.join(by_register.index[by_register[name] > 1]) or 'none'}\n")


def main():
    if not DATA.is_dir():
        print("Skipped: it needs the registers in ../shared.")
        return
    tables = registers()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lg.LexisGridWarning)
        report("The registers", tables, (10, 17, 20))
        report("The registers at other origins", tables, (12, 15, 23, 35))
        others = other_tables()
        report("Other tables", others, (10, 17, 20))
        coarse = {name: in_five_years(table) for name, table in others.items()}
        report("Other tables, in five-year ages and periods", coarse, (10, 15, 20))
        short = {name: x.isel(period=slice(-18, None)) for name, x in (tables | others).items()}
        report("All tables, with only eight years to fit", short, (10,), fewest_years=8)
