"""The programs in examples/ find what they planted, and draw it."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import lexisgrid as lg
from examples import (
    air_pollution,
    bym_map,
    diabetes_cohort,
    district_map,
    duration,
    hexagons,
    new_penalty,
    seasons,
    simulation_study,
    triangles,
)
from scripts.manual.checks import is_blank


@pytest.fixture(autouse=True)
def _no_blank_figure():
    yield
    assert [number for number in plt.get_fignums() if is_blank(plt.figure(number))] == []


def test_triangles_example():
    fit = triangles.main()
    assert float((fit.hazard * fit.exposure).sum()) == pytest.approx(float(fit.events.sum()))


def test_map_example():
    fit, raised = district_map.main()
    assert ((fit.hazard > 0.008) == raised).mean() > 0.99


def test_new_penalty_example():
    fit, winter = new_penalty.main()
    assert ((fit.segment == 0) == winter).all()
    assert fit.edf == 2


def test_hexagons_example():
    segmented, smooth = hexagons.main()
    for fit in (segmented, smooth):
        assert float((fit.hazard * fit.exposure).sum()) == pytest.approx(2499)
    assert 5 < segmented.edf < 15


@pytest.mark.filterwarnings("ignore:.*rest on cells without exposure")
def test_duration_example():
    ratio = np.exp(duration.main().duration_effect)
    assert ratio.sel(duration=0) > 1.5 * ratio.sel(duration=2)  # diagnosed while otherwise ill


def test_bym_example():
    fit, truth = bym_map.main()
    assert np.std(fit.hazard / truth) < np.std(fit.events / fit.exposure / truth)
    assert fit.selected_kappa.sel(axis="independent") ** -0.5 == pytest.approx(0.2, abs=0.06)


def test_seasons_example():
    fit, winter = seasons.main()
    assert np.abs(fit.month_effect - winter).max() < 0.06


def test_air_pollution_example():
    with pytest.warns(lg.LexisGridWarning, match="pm10_lag1"):
        fit, raised, daily = air_pollution.main()
    assert ((fit.frailty > 1) == raised).all()
    assert fit.ratio_lower[0] < 1.2 < fit.ratio_upper[0]
    assert daily.ratio_lower[1] < 1.02 < daily.ratio_upper[1]


def test_the_simulation_study_at_a_small_size():
    errors = simulation_study.main(replicates=1, sizes=[1000], folds=2, n_jobs=1).error
    assert len(errors) == 2 * 11
    assert (errors.xs("refined, EBIC", level="method") < 0.5).all()


@pytest.mark.filterwarnings("ignore:.*outside the grid", "ignore:.*overdispersed")
def test_the_application_at_a_small_size():
    curves = diabetes_cohort.main(draws=5, width=5, n_jobs=1).sel(age=80)
    assert ((curves.survival > 0.35) & (curves.survival < 0.65)).all()
    assert (curves.survival_lower < curves.survival_upper).all()
