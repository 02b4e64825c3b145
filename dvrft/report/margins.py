"""The sections of the report on how bad the links may get."""

from dvrft.report.figures.graph import graph_figure
from dvrft.report.figures.margins import margins_figure
from dvrft.report.page import Listing, Picture, Section
from dvrft.results.model import MarginsData
from dvrft.results.tables import tables
from dvrft.scenario import spec_of


def margins_sections(result: MarginsData) -> list[Section]:
    spec, listed = spec_of(result.scenario), tables(result)
    if result.links:
        caption = (
            "An arrow for each directed link. The wider it is, the more its silence adds to the mismatch."
        )
        picture = Picture("margins", margins_figure(spec.graph, result), caption)
    else:
        figure = graph_figure(spec.graph, {"": spec.written_topology(result.topology).links})
        picture = Picture("graph", figure, "The links that the controller uses.")
    of_links = (
        "The gains are held, and one limit grows at a time. The loop is stable at every value up to the one "
        "shown. The delay is added to the link's own; the loss and the period take the place of its own."
    )
    of_nodes = "A node that sends nothing still runs its controller. One that stops also holds its input."
    sections = [
        Section("Network", [picture]),
        Section("Links", [of_links, Listing(listed["margins"], "margins.csv", fold_above=30)]),
        Section("Nodes", [of_nodes, Listing(listed["nodes"], "nodes.csv")]),
    ]
    return [
        section for section, shown in zip(sections, (True, result.links, result.nodes), strict=True) if shown
    ]
