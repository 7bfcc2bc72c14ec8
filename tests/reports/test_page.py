"""One page: is each sentence true of a table whose truth is known?"""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import lexisgrid as lg
from lexisgrid.cli import main
from lexisgrid.reports import analysis
from lexisgrid.reports.charts import Chart
from lexisgrid.reports.phrases import for_readers
from tests.reports.reading import AGES, Page, counts, table_of

WHO = np.array([6.59, 6.04, 5.37, 4.55, 3.72, 2.96, 2.21, 1.52])
SHORT = range(2000, 2004)


def page_of(*frames, **options):
    return Page(lg.report(table_of(*frames), "report.html", **options))


def by_hand(frame, year):
    rows = frame[frame.period == year]
    return 1e5 * np.average(rows.events / rows.exposure, weights=WHO)


def command(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


@pytest.fixture(scope="module")
def register(tmp_path_factory):
    """Rates fall by 2% a year, and from 2002 are 1.5 times as high at ages 50-59."""
    frame = counts(range(1990, 2015), -0.02, people=1e6)
    raised = frame.age.between(50, 59) & (frame.period >= 2002)
    frame.loc[raised, "events"] = (1.5 * frame.events[raised]).round()
    return frame, Page(lg.report(table_of(frame), tmp_path_factory.mktemp("report")))


def test_the_parts_come_in_order_and_need_no_network(register):
    _, page = register
    parts = ["findings", "checks", "rates", "trend", "jumps", "effects", "change", "projection"]
    assert [key for key in page.sections if key] == [*parts, "methods"]
    assert "not made" not in page.text
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert not re.search(r"\bnan\b|\binf\b|\w=|\blg\.", page.text, re.IGNORECASE)


def test_the_first_sentences_are_true(register):
    frame, page = register
    said, totals = page.sections["findings"], frame.groupby("period").events.sum()
    assert f"{totals.sum():,.0f} events in 200,000,000 person-years, at ages 40–79" in said
    assert f"rate in 2014 was {by_hand(frame, 2014):.1f} per 100,000" in said
    assert re.search(r"From 200[23] to 2014 it fell by (1\.[89]|2\.[012])% a year", said)
    assert re.search(r"(4[5-9]|5[0-5])% above the trend \(ages 50–59, from 2002\)", said)
    assert f"from {totals[1990]:,.0f} in 1990 to {totals[2014]:,.0f} in 2014" in said
    assert f"the rates took away {totals[1990] - totals[2014]:,.0f}" in said
    projected = float(re.search(r"in 2024 is projected at about ([\d.]+)", said)[1])
    assert projected == pytest.approx(by_hand(frame, 2014) * 0.98**10, rel=0.08)


def test_the_projection_tells_the_jump_that_it_keeps(register):
    _, page = register
    told = re.search(r"rates by ([\d.]+) from age 50 to below 60\.", page.text)
    assert float(told[1]) == pytest.approx(1.5, abs=0.02)
    assert "makes its own search" in page.text


def test_the_downloads_hold_the_numbers(register):
    frame, page = register
    rates = page.downloads["rates.csv"]
    expected = [by_hand(frame, year) for year in rates.period]
    assert rates.standardised_rate.tolist() == pytest.approx(expected, rel=1e-5)
    cells = page.downloads["rates-by-age.csv"].merge(frame, on=["age", "period"])
    assert (cells.events_x == cells.events_y).all()
    assert len(cells) == len(frame)
    tested = page.downloads["backtest.csv"]
    assert tested.observed_events[0] == frame.events[frame.period >= 2005].sum()
    assert page.downloads["change.csv"].events[:3].sum() == pytest.approx(
        page.downloads["change.csv"].events[3]
    )


def test_the_methods_cite_what_was_done_and_no_more(register):
    short = page_of(counts(SHORT), standard="segi")
    for page in (register[1], short):
        paragraph, _, works = page.sections["methods"].partition("References")
        cited = set(re.findall(r"(?:, |\()(\d{4})(?=[);])", paragraph))
        assert cited == set(re.findall(r"\((\d{4})\)\.", works))
    assert "joinpoint" not in short.sections["methods"]
    assert "Segi" in short.sections["methods"]


def test_a_short_table_says_why_and_still_tells_its_change():
    frame = counts(SHORT, change=0.1)
    page = page_of(frame)
    assert "at least 5 periods, and the table has 4" in page.sections["jumps"]
    assert "at least 8 years" in page.sections["projection"]
    whole = 100 * (by_hand(frame, 2003) / by_hand(frame, 2000) - 1)
    assert "rate rose: it went from" in page.sections["findings"]
    assert f"or by +{whole:.1f}%" in page.sections["findings"]


def test_a_part_that_crashes_costs_no_other(monkeypatch):
    monkeypatch.setitem(analysis.PARTS, "trend", lambda *_: 1 / 0)
    page = page_of(counts(SHORT))
    assert "The program failed" in page.sections["trend"]
    assert "went from" in page.sections["change"]


def test_two_strata_share_a_page():
    page = page_of(counts(SHORT, sex="f"), counts(SHORT, level=0, sex="m"))
    assert "sex: m There are no events in 3,200,000 person-years" in page.sections["findings"]
    assert set(page.downloads["f-rates.csv"].sex) == {"f"}
    assert [file.name for file in Path().iterdir()] == ["report.html"]


def test_sparse_years_are_pooled_for_the_trend():
    page = page_of(counts(range(1988, 2015), level=3e-7))
    assert "pooled 5 at a time for the trend, from 1990" in page.sections["trend"]
    assert "From 1990–1994 to 2010–2014" in page.sections["findings"]
    assert "fewer than 20 events in every period" in page.sections["findings"]


@pytest.mark.parametrize(
    ("where", "column", "factor", "said"),
    [
        ("period == 2003", "events", 0.5, "Check that the last period is complete"),
        ("period == 2001", "events", 0, "There are no events in 2001"),
        ("period >= 2002", "exposure", 2, "The population changes by +100% in 2002"),
        ("period > 0", "exposure", 0.001, "If the population is in thousands"),
        ("age == 50", "events", np.nan, "The count is missing in 4 of the 32 cells"),
    ],
)
def test_grave_doubts_are_told_at_the_top(where, column, factor, said):
    table = table_of(counts(SHORT))
    chosen = table.to_dataframe(["age", "period", "bounds"]).reset_index().query(where)
    cells = table.age.isin(chosen.age) & table.period.isin(chosen.period)
    table[column] = table[column].where(~cells, factor * table[column])
    assert said in Page(lg.report(table, "r.html")).sections["findings"]


def test_an_incomplete_last_year_is_in_no_trend():
    frame = counts(SHORT)
    frame.loc[frame.period == 2003, "events"] //= 2
    page = page_of(frame)
    assert "From 2000 to 2002" in page.sections["trend"]
    assert "leaves out 2003, because of doubts about the counts" in page.sections["trend"]
    assert "in 2002." in page.sections["change"]


@pytest.mark.parametrize(("unexposed", "last", "kept"), [(0, "70–79", 75), (np.nan, "70–74", 70)])
def test_a_population_that_ends_early_is_pooled_and_an_unknown_one_is_not(unexposed, last, kept):
    table = table_of(frame := counts(SHORT))
    table["exposure"] = table.exposure.where(table.age < 75, unexposed)
    page = Page(lg.report(table, "r.html"))
    assert f"covers {frame.events[frame.age <= kept].sum():,.0f} events" in page.text
    assert page.downloads["rates-by-age.csv"].age.max() == 70
    assert (f"ages {last} are pooled" in page.text) == (unexposed == 0)
    assert ("The report leaves out" in page.text) == (unexposed != 0)


def test_suppressed_counts_are_told_truly():
    frame = counts(SHORT, level=5e-5)
    hidden = frame.events < 10
    rows = pd.DataFrame(
        {"Notes": "", "Five-Year Age Groups": [f"{x}-{x + 4} years" for x in frame.age]}
    )
    rows["Five-Year Age Groups Code"] = [f"{x}-{x + 4}" for x in frame.age]
    rows["Year"] = rows["Year Code"] = frame.period
    rows["Deaths"] = frame.events.astype(int).astype(str).mask(hidden, "Suppressed")
    rows.assign(Population=100_000).to_csv("wonder.txt", sep="\t", index=False)
    printed = command("report wonder.txt --out out").output
    page = Page("out/index.html")
    low, middle, high = (
        by_hand(frame.assign(events=frame.events.mask(hidden, x)), 2003) for x in (1, 5, 9)
    )
    assert hidden[frame.period == 2003].any()
    assert f"suppressed in {hidden.sum()} of the 32 cells" in page.sections["findings"]
    assert f"was {middle:.1f} per 100,000" in page.sections["findings"]
    assert f"would be {low:.1f}. If every one were 9, it would be {high:.1f}" in page.text
    assert "replaced by 5" in page.sections["methods"]
    assert "missing" not in page.text + printed
    assert page.downloads["rates-by-age.csv"].suppressed.sum() == hidden.sum()


def test_modelled_estimates_are_called_so():
    rows = [
        f"Deaths,Both,{age}-{age + 4} years,{metric},2020,{value}"
        for age in AGES
        for metric, value in (("Number", 21.5), ("Rate", 43))
    ]
    Path("gbd.csv").write_text("\n".join(["measure,sex,age,metric,year,val", *rows]))
    with pytest.warns(lg.LexisGridWarning):
        table = lg.read_gbd("gbd.csv")
    said = Page(lg.report(table, "r.html")).sections["findings"]
    assert "in 2020 was 43.0 per 100,000" in said
    assert "modelled estimates of the Global Burden of Disease" in said


@pytest.mark.parametrize(
    ("part", "said"),
    [
        (lambda x: x.sel(age=50), "at ages 50–54, in 2000–2003"),
        (lambda x: x.sel(period=2001), "at ages 40–79, in 2001"),
        (lambda x: lg.aggregate(x, "period"), "The crude rate in 2003"),
        (lambda x: lg.aggregate(x, "age"), "The age-standardised rate was"),
    ],
)
def test_a_table_with_one_time_scale(part, said):
    page = Page(lg.report(part(table_of(counts(SHORT))), "r.html"))
    assert said in page.sections["findings"]
    assert "The program failed" not in page.text


def test_the_command_needs_only_the_file():
    counts(SHORT).rename(columns={"period": "year", "events": "cases"}).to_csv(
        "in.csv", index=False
    )
    printed = command("report in.csv --out out --note Registry-of-X").output
    assert "at ages 40–79" in printed
    assert str(Path("out/index.html").resolve()) in printed
    assert "Registry-of-X" in Page("out/index.html").sections["checks"]
    assert "--horizon must be" in command("report in.csv --out out --horizon 0").output


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"path": "report.pdf"}, "A report is HTML"),
        ({"path": 3}, "Expected the path"),
        ({"standard": "mars"}, "standard"),
        ({"standard": {"0-14": 1}}, "no weight at the ages"),
        ({"horizon": np.nan}, "horizon"),
        ({"title": None}, "must be text"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"scheduler": 8786}, "must be an address"),
        ({"table": counts()}, "from_counts"),
    ],
)
def test_bad_input_is_refused_before_any_work(options, message):
    with pytest.raises(lg.LexisGridError, match=message):
        lg.report(**{"table": table_of(counts()), "path": "r.html"} | options)
    assert not list(Path().iterdir())


def test_a_chart_puts_values_at_their_ticks():
    layout = Chart("", "", "", log=True).add("points", [1990, 2000], [10, 1000]).laid_out()
    across, up = ({text: at for at, text in layout[f"{axis}_ticks"]} for axis in "xy")
    expected = [[across["1990"], up["10"]], [across["2000"], up["1,000"]]]
    assert np.array(layout["shapes"][0]["points"], float) == pytest.approx(np.array(expected))
    assert up["1,000"] < up["100"] == 50


def test_a_reader_is_not_advised_on_options():
    message = "Too few events: pool strata, or give damping=0. See `x`; it is wide. Try years=3."
    assert for_readers(message) == "Too few events; it is wide."
