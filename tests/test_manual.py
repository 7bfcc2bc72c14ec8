import re
import subprocess
import sys
from pathlib import Path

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
from lexisgrid.output.kinds import KINDS

ROOT = Path(__file__).parent.parent
HEAVY = ["matplotlib", "igraph", "numba", "dask", "distributed", "formulaic", "joblib"]
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in page.read_text("utf-8")
]


@pytest.mark.filterwarnings("ignore::lexisgrid.LexisGridWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_of_the_manual_runs(page):
    names = {"__name__": "__main__"}
    for block in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        exec(block, names)
    assert names["fit"].converged.all()


def test_the_reference_lists_every_export():
    reference = (ROOT / "docs/reference.md").read_text("utf-8")
    assert [name for name in lg.__all__ if f"`{name}`" not in reference] == []


def test_importing_loads_nothing_heavy():
    code = "import sys; from lexisgrid import *; print({*sys.argv} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code, *HEAVY], text=True) == "set()\n"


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


def test_the_manual_names_every_view():
    page = (ROOT / "docs/results.md").read_text("utf-8")
    assert [
        view for kind in KINDS.values() for view in kind.views if f'`"{view}"`' not in page
    ] == []
