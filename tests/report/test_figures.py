"""The geometry behind the figures."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib import rcParams
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

from dvrft.report.figures.distribution import Quantity
from dvrft.report.figures.layout import positions
from dvrft.report.figures.style import house_style, scale_to_scores
from dvrft.report.figures.sweep import sweep_figure
from dvrft_core.drafting.graphs import graph_of


@pytest.mark.parametrize(("rows", "columns"), [(1, 2), (2, 2), (3, 3), (2, 6), (10, 10)])
def test_a_grid_is_drawn_as_a_grid_in_reading_order(rows, columns):
    x, y = positions(graph_of(f"grid:{rows}x{columns}")).T.reshape(2, rows, columns)
    assert np.allclose(x, x[0]) and np.allclose(y.T, y[:, 0])
    assert (np.diff(x[0]) > 0.5).all() and (np.diff(y[:, 0]) < -0.5).all()


@pytest.mark.parametrize(
    "graph",
    [graph_of("star:12"), graph_of("ring:7"), graph_of("a-b,b-c,d-e"), {"a": [], "b": [], "c": []}],
    ids=["star", "ring", "two parts", "no links"],
)
def test_nodes_stand_apart_and_always_in_the_same_places(graph):
    points = positions(graph)
    assert pdist(points).min() > 0.4
    assert np.array_equal(points, positions(graph))


@pytest.mark.parametrize(
    ("scores", "scale"),
    [([0.1, 0.3], "linear"), ([0.001, None, 30], "log"), ([1e-15, 0.3], "linear"), ([0, 2e-15], "linear")],
)
def test_scores_that_span_decades_get_a_log_scale_but_rounding_does_not(scores, scale):
    axes = Figure().add_subplot()
    top = scale_to_scores(axes, scores)
    assert axes.get_yscale() == scale
    assert axes.get_ylim()[0] < scores[0] < scores[-1] < top < 3 * scores[-1]


def test_a_large_star_has_a_layout_though_its_eigenvalues_repeat():
    assert np.isfinite(positions(graph_of("star:1024"))).all()


def test_curves_that_coincide_can_all_be_seen():
    columns = [
        SimpleNamespace(topology=name, value=value, unstable_runs=0) for name in "abc" for value in (0, 1)
    ]
    with house_style():
        figure = sweep_figure("delay", columns, [Quantity("mismatch", lambda runs: [1.0])])
        figure.legends.clear()
        figure.set_dpi(200)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba()) / 255
    between_markers = pixels[:, 500:900]
    for line in figure.axes[0].lines:
        assert (abs(between_markers - to_rgba(line.get_color())).max(axis=-1) < 0.02).sum() > 100


def test_two_threads_each_draw_in_our_style_and_leave_the_users_settings(monkeypatch):
    monkeypatch.setitem(rcParams, "font.size", 31)
    second_is_in, first_is_out, sizes = threading.Event(), threading.Event(), []

    def draw_second():
        with house_style():
            second_is_in.set()
            first_is_out.wait(5)
            sizes.append(rcParams["font.size"])

    second = threading.Thread(target=draw_second)
    with house_style():
        sizes.append(rcParams["font.size"])
        second.start()
        second_is_in.wait(0.3)
    first_is_out.set()
    second.join()
    assert sizes == [8.5, 8.5]
    assert rcParams["font.size"] == 31
