"""What holds for every model."""

import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lexisgrid as lg
from lexisgrid.output.kinds import KINDS
from tests.contract.models import CASES, DERIVED, kind_of, result_of

every_model = pytest.mark.parametrize("name", CASES)
every_result = pytest.mark.parametrize("name", [*CASES, *DERIVED])


def test_every_kind_of_result_has_a_case():
    assert {kind_of(name) for name in CASES | DERIVED} == set(KINDS)


@every_result
def test_save_and_load_return_it_whole(name):
    result = result_of(name)
    lg.save(result, "result.nc")
    loaded = lg.load("result.nc")
    xr.testing.assert_identical(loaded, result.assign_attrs(format_version=2))
    kinds = [{key: x.dtype.kind for key, x in own.variables.items()} for own in (loaded, result)]
    assert kinds[0] == kinds[1]


@every_result
def test_every_variable_has_cf_metadata(name):
    """A new variable needs an entry in lexisgrid/data/variable_names.py."""
    result = result_of(name)
    assert result.attrs["Conventions"].startswith("CF-")
    assert all(x.attrs["long_name"] for x in result.variables.values())
    numbers = {key: x for key, x in result.data_vars.items() if x.dtype.kind in "fiub"}
    assert [key for key, x in numbers.items() if "units" not in x.attrs] == []


@every_result
def test_summary_describes_it_and_leaves_it_unchanged(name):
    result = result_of(name)
    before, summary = result.copy(deep=True), lg.summary(result)
    text, html = str(summary), summary._repr_html_()
    assert text.isascii()  # so that any console prints it
    assert not re.search(r"\b(nan|None)\b", text)
    shown = "".join(ElementTree.fromstring(html).itertext())
    assert summary.tables
    for table in summary.tables.values():
        assert all(cell in text and cell in shown for cell in table.to_numpy().ravel())
    assert all(term in text for term in result.get("term", xr.DataArray([])).values)
    xr.testing.assert_identical(result, before)


@every_result
def test_to_frame_holds_each_value_once(name):
    result = result_of(name)
    frame, main = lg.to_frame(result), result[KINDS[kind_of(name)].main]
    np.testing.assert_array_equal(frame[main.name], main.values.ravel())
    assert not frame.duplicated(list(main.dims) or None).any()
    if "events" in result and result.events.dims == main.dims:
        assert frame.events.sum() == pytest.approx(float(result.events.sum()))
    on_each_dims = {x.dims: key for key, x in result.data_vars.items() if key != "covariance_row"}
    for variable in on_each_dims.values():
        assert len(lg.to_frame(result, variable)[variable]) == result[variable].size


@every_result
def test_a_selection_is_summarised_and_listed(name):
    result = result_of(name)
    main = result[KINDS[kind_of(name)].main]
    for part in (
        result.isel(dict.fromkeys(main.dims[-1:], 0)),
        result.thin(dict.fromkeys(main.dims, 3)),
    ):
        assert lg.summary(part).tables
        assert len(lg.to_frame(part)) == part[main.name].size


@every_model
def test_it_repeats_and_leaves_its_input_unchanged(name):
    case, frame = CASES[name], CASES[name].data()
    xr.testing.assert_identical(case.call(frame), result_of(name))
    pd.testing.assert_frame_equal(frame, case.data())
    assert result_of(name).get("converged", xr.DataArray(True)).all()
    if case.seeded:
        assert not case.call(frame, seed=1).equals(result_of(name))


@every_model
def test_the_order_of_rows_and_the_case_of_names_do_not_matter(name):
    frame = CASES[name].data().sample(frac=1, random_state=1).rename(columns=str.swapcase)
    frame.index = np.arange(len(frame)) // 2
    xr.testing.assert_allclose(CASES[name].call(frame), result_of(name), rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("name", DERIVED)
def test_what_is_computed_from_a_result_leaves_it_unchanged_and_refuses_others(name):
    source, derive = DERIVED[name]
    given = result_of(source).copy(deep=True)
    derive(given)
    xr.testing.assert_identical(given, result_of(source))
    for other in (None, pd.DataFrame({"a": [1]}), xr.Dataset(), result_of("case_crossover")):
        with pytest.raises(lg.LexisGridError):
            derive(other)


@every_model
@pytest.mark.parametrize(
    "spoil",
    [
        lambda frame, time: None,
        lambda frame, time: frame.iloc[:0],
        lambda frame, time: frame.drop(columns=time),
        lambda frame, time: frame.assign(**{time: "soon"}),
        lambda frame, time: frame.assign(**{time: -frame[time]}),
        lambda frame, time: frame.assign(**{time: np.inf}),
        lambda frame, time: frame.assign(**{time: np.nan}),
        lambda frame, time: frame.assign(
            **dict.fromkeys({"D", "events", "event", "ill", "code"}, 0)
        ),
    ],
    ids=["no frame", "no rows", "no column", "text", "negative", "infinite", "empty", "no events"],
)
def test_bad_data_are_refused(name, spoil):
    case = CASES[name]
    with pytest.raises(lg.LexisGridError):
        case.call(spoil(case.data(), case.time))


@every_model
def test_level_means_the_same(name):
    with pytest.raises(lg.LexisGridError, match="level"):
        CASES[name].call(CASES[name].data(), level=95)
    wide, narrow = result_of(name), CASES[name].call(CASES[name].data(), level=0.5)
    for limit in ("hazard_upper", "ratio_upper"):
        if limit in wide:
            assert not (narrow[limit] > wide[limit]).any()
            assert (narrow[limit] < wide[limit]).any()
