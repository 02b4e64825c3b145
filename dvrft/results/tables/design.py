"""What was chosen for the keys left at "auto", as tables."""

import tomllib

from dvrft.results.cells import Cell, Table
from dvrft.results.fields import DesignResult


def design_tables(design: DesignResult | None) -> list[Table]:
    if design is None:
        return []
    chosen = tomllib.loads(design.block).get("nodes", {})
    # The weight matters only to the fit, and the block has it.
    keys = list(dict.fromkeys(key for own in chosen.values() for key in own if key != "weight"))
    settings: list[list[Cell]] = [
        [name, *(_cell(own.get(key, "")) for key in keys)] for name, own in chosen.items()
    ]
    options = {"slower": design.slower, "chosen": design, "faster": design.faster}
    figures: list[list[Cell]] = [
        [name, option.max_sensitivity, option.noise, option.setpoint_iae, option.load_iae]
        for name, option in options.items()
        if option and design.checked
    ]
    return [
        Table(f"Chosen for the aim {design.aim!r}", ["node", *keys], settings),
        Table(
            f"{'Slower and faster choices' if figures[1:] else 'The choice'}, by quick estimates",
            ["choice", "worst Ms", "noise", "set-point IAE", "load IAE"],
            figures,
        ),
    ]


def _cell(value: Cell | list[str]) -> Cell:
    return (", ".join(map(str, value)) or "none") if isinstance(value, list) else value
