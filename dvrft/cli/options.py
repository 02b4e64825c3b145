"""The arguments and options that several commands share."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dvrft_core.errors import InputError

if TYPE_CHECKING:
    from dvrft.scenario import Scenario
    from dvrft_core.loop.rig import RigSource

scenario = click.argument("source", metavar="SCENARIO")
topology = click.option(
    "--topology", metavar="NAME", default="full", help="The links that the controller may use."
)
changes = click.option(
    "--set", "changes", metavar="KEY=VALUE", multiple=True, help="Change a key, as in experiment.noise_std=0."
)
out = click.option(
    "--out", metavar="DIR", type=Path, help="Where the files go.  [default: a folder in results/]"
)
plant = click.option(
    "--plant",
    metavar="FILE.py:NAME|MODEL.fmu",
    help="Your own simulator or rig, for a scenario with external_plant = true.",
)
by = click.option(
    "--by",
    type=click.Choice(["load", "setpoint", "balanced", "h2"]),
    help="Rank by the IAE after steps, or by the mismatch to T.  [default: design.aim if T is auto, else h2]",
)
best = click.option(
    "--best", is_flag=True, help="Also find the best gains of the class on the model, as a yardstick."
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print the result, alone, as JSON.")
verbose = click.option(
    "--verbose", is_flag=True, help="Print every table of the gains and of what was chosen."
)
strict = click.option("--strict", is_flag=True, help="Exit with status 4 if the loop cannot be judged.")
no_report = click.option("--no-report", is_flag=True, help="Do not draw the figures and report.html.")


def load_scenario(source: str, settings: Sequence[str]) -> "Scenario":
    from dvrft.scenario import read_spec, scenario_of

    return scenario_of(read_spec(source, {key: value(text) for key, text in map(key_and_text, settings)}))


def load_plant(text: str | None) -> "RigSource | None":
    from dvrft.plants import rig_source

    return rig_source(text)


def key_and_text(setting: str) -> tuple[str, str]:
    match = re.fullmatch(r"""((?:"[^"]*"|'[^']*'|[^="'])+)=(.*)""", setting, re.DOTALL)
    if not match:
        raise InputError(f"{setting!r} is not a setting; write KEY=VALUE, such as experiment.noise_std=0")
    return match[1].strip(), match[2].strip()


def value(text: str) -> Any:
    """A TOML value, or else the text as it stands."""
    import tomllib

    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def default_folder(*words: str) -> Path:
    return Path("results", re.sub(r"[^\w.-]+", "_", "-".join(words)))
