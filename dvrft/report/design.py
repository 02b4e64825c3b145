"""The section on what was chosen for the keys left at "auto"."""

from dvrft.report.page import Listing, Part, Section, Snippet
from dvrft.results.model import ComparisonData, Outcome
from dvrft.results.tables.design import design_tables
from dvrft.results.words import scale_words


def design_sections(result: Outcome) -> list[Section]:
    if (design := result.design) is None:
        return []
    if isinstance(result, ComparisonData) and any(runs.design for runs in result.topologies.values()):
        return [_by_topology(result)]
    settings, choices = design_tables(design)
    parts: list[Part] = [Listing(settings)]
    if design.checked:
        parts += [
            Listing(choices),
            f"These are the search's quick figures, from {design.rounds:,} rounds of tuning. Each signal is "
            f"divided by {scale_words(result, design.scale)}. Ms and the noise in u are the worst over the "
            "models, and no set-point filter is applied.",
        ]
    else:
        parts.append("No model checked the margins of this choice.")
    if len(gains := design.relative_gains) > 1:
        listed = ", ".join(f"{gain:.3g} at node {name}" for name, gain in list(gains.items())[:12])
        parts.append(f"The relative gains of the pairing are {listed}{', …' if len(gains) > 12 else ''}.")
    parts += [
        'To keep this choice, put these keys in the scenario, each in its table and in place of any "auto":',
        Snippet(design.block),
    ]
    others = {"The slower choice": design.slower, "The faster choice": design.faster}
    parts += [Snippet(option.block, folded_as=name) for name, option in others.items() if option]
    return [Section("What was chosen", parts)]


def _by_topology(result: ComparisonData) -> Section:
    text = (
        "Each topology has the settings that dvrft run would choose for it on each record, and these are the "
        'first. To keep one choice, put its keys in the scenario, in place of any "auto".'
    )
    designs = {name: runs.design for name, runs in result.topologies.items() if runs.design}
    if not all(design.checked for design in designs.values()):
        text += " No model checked their margins."
    return Section(
        "What was chosen", [text, *(Snippet(own.block, folded_as=name) for name, own in designs.items())]
    )
