"""Projections of national mortality: thirty years ahead, with the sexes in step, and the excess.

The rules' constants were set on other tables. But these showed that a rise needs damping, and that
mortality needs a long-term decline.
"""

import warnings

import numpy as np
import xarray as xr

import lexisgrid as lg
from benchmarks.common import print_table
from benchmarks.real_tables import MORTALITY, mortality_tables

LAST, FAR = 2019, 30


def life_expectancy(hazard):
    """The years lived below the last age's end."""
    alive = np.exp(-np.cumsum(np.append(0, hazard)))
    return float(((alive[:-1] + alive[1:]) / 2).sum())


def far_ahead(tables):
    rows = []
    for name, table in tables.items():
        end = min(int(table.period[-1]), LAST)
        before, after = (
            table.sel(period=slice(end - FAR)),
            table.sel(period=slice(end - FAR + 1, end)),
        )
        if end < LAST:
            continue
        future = lg.project(before, FAR, after.exposure)
        true = life_expectancy((after.events / after.exposure).isel(period=-1))
        seen = after.events.sum("age")
        held = (future.total_events_lower <= seen) & (seen <= future.total_events_upper)
        error = life_expectancy(future.hazard.isel(period=-1)) - true
        rows.append([name, error, float(held[:10].mean()), float(held[-10:].mean())])
    errors, near, far = np.array([row[1:] for row in rows]).T
    rows.append(["Mean", errors.mean(), near.mean(), far.mean()])
    header = ["Table", "Error of life expectancy", "Totals held, years 1-10", "Years 21-30"]
    print_table(header, [*rows, ["Mean absolute", abs(errors).mean(), "", ""]])


def in_step(tables):
    rows, held = [], []
    for country in ("japan", "lithuania", "spain", "usa"):
        sexes = [tables[f"{country}_{sex}"].expand_dims(sex=[sex]) for sex in ("female", "male")]
        both = xr.concat(sexes, "sex", data_vars=["events", "exposure"]).sel(period=slice(LAST))
        apart, together = (lg.backtest(both, coherent=x) for x in (None, "sex"))
        own = apart.sel(model="projection")
        held.append(float(own.total_coverage.mean()))
        ratio = np.exp(np.log(together.deviance.sel(model="projection") / own.deviance).mean())
        lowest = [
            float((x.sel(sex="male") / x.sel(sex="female")).sel(age=slice(15, None)).min())
            for x in (lg.project(both, 40, coherent=x, draws=10).hazard for x in (None, "sex"))
        ]
        rows.append([country, float(ratio), *lowest, held[-1]])
    mean = np.exp(np.mean([np.log(row[1]) for row in rows]))
    header = ["Country", "Deviance in step / apart", "Least male / female in 40 years, apart"]
    print_table([*header, "In step", "Totals held"], [*rows, ["Mean", mean, "", "", np.mean(held)]])


def excess(tables):
    rows, held = [], []
    for name, table in tables.items():
        for start in range(1995, LAST - 1, 6):
            if start in table.period:
                found = lg.excess(table.sel(period=slice(start + 1)), start)
                held += list((found.excess_lower <= 0) & (found.excess_upper >= 0))
        if 2020 in table.period:
            found = lg.excess(table, 2020).sel(period=2020)
            names = "excess", "excess_lower", "excess_upper", "excess_percent"
            rows.append([name, *(float(found[x]) for x in names)])
    print_table(["Table", "Excess in 2020", "Lower", "Upper", "Percent"], rows)
    print(f"In {len(held)} years before 2020, the interval held zero in {np.mean(held):.1%}.\n")


def main():
    if not MORTALITY.is_dir():
        print("Skipped: the tables of mortality are absent.")
        return
    with warnings.catch_warnings(action="ignore", category=lg.LexisGridWarning):
        whole = mortality_tables()
        tables = {name: x.sel(age=slice(89)) for name, x in whole.items()}
        far_ahead(tables)
        in_step(tables)
        excess(whole)
