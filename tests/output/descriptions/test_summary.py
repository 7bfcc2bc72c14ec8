import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import lexisgrid as lg
from benchmarks.workloads import as_table
from lexisgrid.cli import main
from lexisgrid.output import term_names, wording


def lung_fit(formula="age + sex", **options):
    return lg.cox(lg.datasets.lung(), formula, exit="time", event="dead", **options)


def test_a_cox_model_reads_as_in_r():
    # summary(coxph(Surv(time, status) ~ age + sex, lung)), in survival 3.5-3
    summary = lg.summary(lung_fit())
    assert summary.facts["Likelihood ratio test"] == "14.12 on 2 df, p < 0.001"
    assert summary.facts["Concordance"] == "0.603 (SE 0.025)"
    assert summary.tables["Hazard ratios"].iloc[:, :4].to_numpy().tolist() == [
        ["age", "1.017", "0.999 to 1.036", "0.065"],
        ["sex", "0.599", "0.431 to 0.831", "0.002"],
    ]
    assert "Likelihood ratio test" not in lg.summary(lung_fit(robust=True)).facts


def test_a_baseline_alone_has_a_row_for_each_step():
    fit = lung_fit(None, strata="sex")
    assert lg.summary(fit).facts["Strata"] == "sex (2 baselines)"
    assert lg.to_frame(fit).groupby("stratum").step_events.sum().tolist() == [112, 53]
    assert lg.to_frame(fit.isel(stratum=1)).step_events.sum() == 53


def test_rates_come_in_the_unit_of_the_plot():
    fit = lg.fit(as_table([[100.0, 100], [900, 900]], 1e7))
    ((caption, table),) = lg.summary(fit).tables.items()
    assert caption.endswith(lg.plot(fit).axes[1].get_ylabel().removeprefix("Hazard"))
    assert table.Rate.tolist() == ["1.00", "9.00"]
    (table,) = lg.summary(fit, per=1e6).tables.values()
    assert table.Rate.tolist() == ["10.0", "90.0"]


def test_labels_are_escaped_and_a_p_value_is_never_zero():
    table = as_table([[1e4, 9e4]] * 2, 1e6, ["age", "group"])
    fit = lg.fit(table.assign_coords(group=["a", "<script>\x1b[2J"]), covariates="group")
    summary = lg.summary(fit)
    assert fit.p_value == 0
    assert summary.tables["Rate ratios"]["p-value"].tolist() == ["<0.001"]
    assert summary.facts["Reference levels"] == "group = a"
    assert "<script" not in summary._repr_html_()
    assert "&lt;script&gt;" in summary._repr_html_()
    assert "\x1b" not in str(summary)


@pytest.mark.parametrize("seed", range(3))
def test_a_smooth_trend_is_called_a_staircase_and_true_steps_are_not(seed):
    rng, age = np.random.default_rng(seed), np.arange(24.0)[:, None] + np.zeros(8)
    for log_rate, staircase in ((age / 12, True), (age // 6 / 2, False), (age > 9, False)):
        fit = lg.fit(as_table(rng.poisson(200 * np.exp(1.0 * log_rate)).astype(float), 1e4))
        assert fit.segment.max() > 0
        assert ('model="jumps"' in str(lg.summary(fit))) == staircase


def test_what_the_reader_must_know_is_noted():
    fit = lg.fit(as_table([[10.0, 12], [90, 95]], 1e4), lg.Ridge(kappa=1))
    assert lg.summary(fit).notes == []
    assert "did NOT converge" in lg.summary(fit.assign(converged=False)).notes[0]
    assert "of the whole fit" in lg.summary(fit.isel(age=[0])).notes[0]
    additive = lg.fit(as_table(np.outer([10.0, 20, 30], [1, 2, 3]), 1e4), model="aci")
    assert "none was selected" in lg.summary(additive).facts["Interaction"]


def test_a_long_table_keeps_its_first_and_last_times(testis):
    rates = lg.standardize(testis, start=15, end=65)
    ((caption, table),) = lg.summary(rates, max_rows=5).tables.items()
    assert "4 of 54 rows" in caption
    assert table.Period.tolist() == ["1943", "1963", "1983", "1996"]
    assert len(*lg.summary(rates, max_rows=54).tables.values()) == 54


@pytest.mark.parametrize(
    ("ends", "written"),
    [
        ((1.0004, 1.0001, 1.0007), ("1.00040", "1.00010 to 1.00070")),
        ((0.0, 0.0, 3.69), ("0", "0 to 3.7")),
        ((2.0, 1e-30, np.inf), ("2.00", "1e-30 to inf")),
        ((np.nan, np.nan, np.nan), ("-", "-")),
    ],
)
def test_intervals_have_the_digits_that_they_need(ends, written):
    assert wording.with_interval(*ends) == written


def test_terms_are_put_in_words():
    assert term_names.readable("C(stage, levels=[3, 1])[T.1]:age") == "stage: 1 × age"
    assert term_names.readable("site[T.C18:colon]") == "site: C18:colon"
    assert term_names.reference_levels(lung_fit("C(sex) + age")) == {"C(sex)": "1"}


def test_the_command_line_prints_the_same_summary():
    lg.datasets.bladder_it().to_csv("in.csv")
    line = "fit in.csv --age age --period period --events D --exposure Y --out out"
    printed = CliRunner().invoke(main, line.split()).output
    summary = str(lg.summary(lg.load("out/fit.nc")))
    in_flags = {
        "; max_rows= shows more": "",
        'model="jumps"': "--model jumps",
        "Ridge(order=2)": "--penalty ridge --order 2",
        "overdispersion=True": "--overdispersion",
    }
    for python, flags in in_flags.items():
        summary = summary.replace(python, flags)
    tables, _, notes = summary.partition("Note:")
    assert tables in printed
    assert " ".join(notes.split()) in " ".join(printed.split())  # their lines break elsewhere
    assert lg.__version__ in CliRunner().invoke(main, ["--version"]).output


@pytest.mark.parametrize("show", [lg.summary, lg.to_frame])
def test_what_is_no_result_is_refused(show, testis):
    for other in (None, pd.DataFrame(), testis.drop_vars("events"), testis.assign_attrs(kind="x")):
        with pytest.raises(lg.LexisGridError):
            show(other)


def test_bad_options_are_refused(testis):
    with pytest.raises(lg.LexisGridError, match="Did you mean 'events'"):
        lg.to_frame(testis, "event")
    with pytest.raises(lg.LexisGridError, match="per must be"):
        lg.summary(testis, per=0)
    with pytest.raises(lg.LexisGridError, match="max_rows"):
        lg.summary(testis, max_rows=0)


def test_polygons_are_placed_by_their_centroids():
    people = lg.datasets.dm_late().query("dox > dodm").iloc[:500]
    records = lg.Records(people, birth="dobth", entry="dodm", exit="dox", event="dead")
    bands = [[(1990, x), (2010, x), (2010, x + 60), (1990, x + 60)] for x in (0, 60)]
    fit = lg.fit(records, lg.Ridge(kappa=1), grid=lg.Polygons(bands, plane=("period", "age")))
    (cells,) = lg.summary(fit).tables.values()
    assert cells["Age"].tolist() == ["30", "90", "90"]


def test_a_kept_jump_reaches_the_end_of_its_last_age_group():
    age, period = (x.ravel() for x in np.meshgrid(np.arange(40, 80, 5), np.arange(2000, 2016)))
    events = np.random.default_rng(0).poisson(np.where(period >= 2008, 1500, 1000))
    frame = pd.DataFrame({"age": age, "period": period, "events": events, "exposure": 1e5})
    future = lg.project(lg.from_counts(frame, age="age", period="period"), 1, draws=20)
    assert "from age 40 to below 80." in lg.summary(future).notes[0]


def test_a_single_year_is_written_as_that_year(testis):
    found = lg.summary(lg.smr(testis.sel(period=[1995, 1996]), testis, by="period"))
    assert next(iter(found.tables.values())).Period.tolist() == ["1995", "1996"]
