import numpy as np
import pytest
from matplotlib.colors import LogNorm

import lexisgrid as lg
from benchmarks.workloads import as_table


def test_heat_map_has_a_log_scale_outlines_and_blanks():
    fit = lg.fit(as_table([[10.0, 10, 0], [90, 90, 90]], [[1e6, 1e6, 0], [1e6] * 3]))
    panel, bar = lg.plot(fit).axes
    mesh, outline = panel.collections
    assert isinstance(mesh.norm, LogNorm)
    assert bar.get_ylabel() == "Hazard per 100,000 person-years"
    np.testing.assert_allclose(mesh.get_array().filled(-1), [[1, 1, -1], [9, 9, 9]])
    assert [line.tolist() for line in outline.get_segments()] == [
        [[0, 1], [1, 1]],
        [[1, 1], [2, 1]],
    ]
    marked = lg.plot(fit, "path").axes[0].lines[1]
    assert marked.get_xdata()[0] == fit.selected_kappa


def test_triangles_are_drawn_as_triangles():
    table = as_table([[[1.0, 2]]], 1.0, ["age", "period", "triangle"])
    mesh = lg.plot(table.assign_coords(triangle=["lower", "upper"])).axes[0].collections[0]
    centroids = [path.vertices[:3].mean(axis=0) for path in mesh.get_paths()]
    np.testing.assert_allclose(centroids, [[2 / 3, 1 / 3], [1 / 3, 2 / 3]])
    assert mesh.get_array().tolist() == [1, 2]


@pytest.mark.parametrize("view", ["hazard", "residuals"])
@pytest.mark.parametrize("dim", ["age", "district"])
def test_profiles_and_labels_that_look_like_formulas(dim, view):
    table = as_table([[5.0, 0], [50, 9]], 1.0, ["sex", dim]).assign_coords(sex=["$\\x$", "f"])
    figure = lg.plot(lg.fit(table, graph=lg.Graph([(0, 1)]) if dim == "district" else None), view)
    figure.savefig("profile.png")
    assert [len(panel.lines) for panel in figure.axes] == [1, 1]


def test_many_districts_become_ranked_rows():
    rates = np.arange(60.0, 0, -1)[:, None, None] * np.ones((3, 2))
    panel, _ = lg.plot(as_table(rates, 1.0, ["district", "age", "period"])).axes
    assert panel.collections[0].get_array()[:, 0].tolist() == list(range(1, 61))


def test_a_table_has_no_path(testis):
    with pytest.raises(lg.LexisGridError, match="'hazard'"):
        lg.plot(testis, "path")


def test_another_plane_shears_the_cells_into_parallelograms():
    figure = lg.plot(as_table([[1.0, 2]], 1.0), plane=("period", "cohort"))
    corners = figure.axes[0].collections[0].get_coordinates()
    assert corners.tolist() == [[[0, 0], [1, 1], [2, 2]], [[1, 0], [2, 1], [3, 2]]]
    assert figure.axes[0].get_xlabel() == "Period"


def test_the_map_of_borders_draws_the_sides_that_were_cut():
    ensemble = lg.bootstrap(
        as_table([[1e3, 1e3, 9e3], [9e3] * 3], 1e6), lg.AdaptiveRidge(kappa=5), draws=2
    )
    sides = lg.plot(ensemble, "borders").axes[0].collections[1].get_segments()
    assert sorted(side.tolist() for side in sides) == [
        [[0, 1], [1, 1]],
        [[1, 1], [2, 1]],
        [[2, 0], [2, 1]],
    ]
    assert (
        len(lg.plot(ensemble.sel(cohort=[0, 1]), "borders").axes[0].collections[1].get_segments())
        == 2
    )


def test_survival_curves_have_their_bands():
    curves = lg.survival(as_table([[10.0, 20], [30, 40]], 100.0))
    (panel,) = lg.plot(curves).axes
    np.testing.assert_allclose(panel.lines[1].get_ydata(), np.exp([0, -0.2, -0.6]))
    lowest = panel.collections[1].get_paths()[0].vertices[:, 1].min()
    assert lowest == curves.survival_lower.min()


def test_the_forest_plot_marks_each_ratio():
    fit = lg.fit(as_table([[100.0, 200, 50]] * 2, 1e3, ["age", "group"]), covariates="group")
    np.testing.assert_allclose(lg.plot(fit, "ratios").axes[0].lines[0].get_xdata(), [2, 0.5])


def test_a_perspective_view_and_unknown_options(testis):
    (panel,) = lg.plot(testis.isel(age=slice(5), period=slice(5)), "perspective").axes
    assert (panel.name, panel.get_xlabel(), panel.get_ylabel()) == ("3d", "Age", "Period")
    with pytest.raises(lg.LexisGridError, match="takes ax, plane, per, cmap; got colour"):
        lg.plot(testis, colour="red")
    with pytest.raises(lg.LexisGridError, match="plane must be"):
        lg.plot(testis, plane=("age", "age"))


@pytest.mark.filterwarnings("ignore:.*rest on cells without exposure")
def test_survival_is_dotted_where_it_rests_on_unobserved_cells():
    fit = lg.fit(as_table([10.0, 10, 0], [100.0, 100, 0], ["age"]))
    solid, dotted = lg.plot(lg.survival(fit)).axes[0].lines
    assert np.isnan(solid.get_ydata()).tolist() == [False] * 3 + [True]
    assert dotted.get_linestyle() == ":"
