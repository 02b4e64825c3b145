"""What is drawn of a graph, measured on the finished figure."""

from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.path import Path

from dvrft.report.figures.graph import graph_figure
from dvrft.report.figures.style import house_style
from dvrft_core.drafting.graphs import graph_of


def irregular(nodes, extra, seed=0, stem="room"):
    """A random tree, with `extra` more links."""
    random = np.random.default_rng(seed)
    tree = [(int(random.integers(k)), k) for k in range(1, nodes)]
    spare = random.permutation([pair for pair in combinations(range(nodes), 2) if pair not in tree])
    return graph_of(",".join(f"{stem}{i}-{stem}{j}" for i, j in [*tree, *spare[:extra]]))


def drawn(graph, panels=1):
    """The first panel, as it is saved."""
    with house_style():
        figure = graph_figure(graph, {"t" * (k + (panels > 1)): {} for k in range(panels)})
        figure.set_dpi(200)
        canvas = FigureCanvasAgg(figure)
        ConstrainedLayoutEngine(h_pad=0.05, w_pad=0.05, wspace=0.05).execute(figure)
        for text in figure.axes[0].texts:
            if not text.get_bbox_patch():
                text.set_bbox({"pad": 0})
        canvas.draw()
    return figure.axes[0]


def faults(axes):
    boxes = [text.get_bbox_patch() for text in axes.texts]
    outlines = [box.get_path().transformed(box.get_transform()) for box in boxes]
    found = ["names overlap" for a, b in combinations(outlines, 2) if a.intersects_path(b)]
    links, *dots = axes.lines
    if dots:
        radius = dots[0].get_markersize() / 2 * axes.figure.dpi / 72
        centres = axes.transData.transform(dots[0].get_xydata())
        outlines += [Path.circle(centre, radius) for centre in centres]
    segments = axes.transData.transform(links.get_xydata()).reshape(-1, 3, 2)[:, :2]
    for outline in outlines:
        for ends in segments:
            if outline.intersects_path(Path(ends), filled=False) and not outline.contains_points(ends).any():
                found.append("a link crosses a node")
    return found


@pytest.mark.parametrize(
    ("nodes", "extra", "panels", "stem"),
    [
        (9, 6, 3, "room"),
        (12, 0, 2, "heat_exchanger_"),
        (20, 5, 1, "room"),
        (20, 5, 3, "room"),
        (30, 12, 1, "WWW"),
        (40, 10, 1, "room"),
        (40, 30, 2, "room"),
        (16, 105, 1, "room"),
        (40, 150, 1, "room"),
    ],
)
def test_every_node_is_named_and_clear_of_other_names_and_links(nodes, extra, panels, stem):
    axes = drawn(irregular(nodes, extra, seed=nodes + panels, stem=stem), panels)
    assert len(axes.texts) == nodes
    assert not faults(axes)


def test_a_sparse_graph_keeps_its_shape_and_does_not_go_on_a_ring():
    assert not any(text.get_rotation() for text in drawn(irregular(20, 5), panels=3).texts)


@pytest.mark.parametrize(("shape", "stem"), [("3x3", ""), ("6x6", "heat_exchanger_"), ("32x32", "")])
def test_a_grid_stays_a_grid_however_crowded(shape, stem):
    graph = {stem + i: [stem + j for j in others] for i, others in graph_of(f"grid:{shape}").items()}
    ends = drawn(graph, panels=2).lines[0].get_xydata().reshape(-1, 3, 2)
    assert np.allclose(abs(ends[:, 0] - ends[:, 1]).min(axis=1), 0)
