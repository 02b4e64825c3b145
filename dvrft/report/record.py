"""The section on the record, and on how well the estimated model explains it."""

from dvrft.report.figures.record import record_figure
from dvrft.report.page import Listing, Part, Picture, Section
from dvrft.results.cells import Cell, Table
from dvrft.results.fields import ClosedLoopResult
from dvrft.results.model import RunData
from dvrft_core.identification import POOR_FIT

_MOST_NODES = 4


def record_section(result: RunData, loop: ClosedLoopResult) -> Section:
    fits, second = loop.model_fit or {}, loop.validation_fit or {}
    poorest = sorted(result.nodes, key=lambda i: min(fits.get(i, 1.0), second.get(i, 1.0)))
    nodes, which = list(result.nodes), ""
    if len(nodes) > _MOST_NODES:
        nodes = poorest[:_MOST_NODES] if fits else nodes[:1]
        which = f" Of {len(poorest):,} nodes, " + ("these fit worst." if fits else "this is the first.")

    parts: list[Part] = []
    if result.record:
        caption = "The record that the gains were tuned on."
        if "y_model" in result.record:
            caption += (
                " The model's output is simulated from the inputs, and from the neighbours' outputs if it "
                "uses them; an unstable model predicts instead. The fit is measured on the shaded part, with "
                "the model refitted without it."
            )
        figure = record_figure(result.record, nodes, result.sample_time, loop.held_out_from)
        parts.append(Picture("record", figure, caption + which))
    else:
        parts.append("There is no record to show, since record.csv is missing.")
    if result.validation:
        caption = "The second record. Only the model's offset, drift and initial state are fitted to it."
        figure = record_figure(result.validation, nodes, result.sample_time, {})
        parts.append(Picture("validation", figure, caption + which))
    if fits:
        rows: list[list[Cell]] = [[i, fits.get(i), second.get(i)] for i in poorest]
        header = ["node", "fit to held-out data", "fit to the second record"]
        parts += [
            Listing(Table("The estimated model, poorest first", header, rows)),
            f"A fit is 1 − ‖error‖/‖y‖, for a prediction as far ahead as the dead time and slowest lag. "
            f"Under {POOR_FIT:g} there is no verdict."
            + (" To test the model on a second record, run with --validate FILE." if not second else ""),
        ]
    if loop.regimes:
        rows = [
            [i, str(regime), round(regime.gain, 2) + 0.0]
            for i, regimes in loop.regimes.items()
            for regime in regimes
        ]
        parts += [
            Listing(Table("Where the plant is not linear", ["node", "where", "gain over the model's"], rows)),
            "The gains are at the frequency where the margins are decided. The greatest and the least are "
            "among the models that judge the loop, but for a dead zone.",
        ]
    return Section("The record", parts)
