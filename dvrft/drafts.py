"""First scenarios for `dvrft init`: commented, and ready to run."""

import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import MISSING, fields
from pathlib import Path

from dvrft.scenario import Scenario
from dvrft.systems import EXPERIMENT, MOST_NODES_LEFT_OPEN
from dvrft_core.drafting.experiment import Hints
from dvrft_core.drafting.from_model import is_unstable, neighbours_of, sample_time_for
from dvrft_core.drafting.graphs import graph_of
from dvrft_core.drafting.loops import Layout, guess_layout
from dvrft_core.errors import at
from dvrft_core.randomness import Seeds
from dvrft_core.records import Source
from dvrft_core.scenario.complaints import dotted
from dvrft_core.scenario.model import Matrices, read_model_file

_MOST_NODES_ALL_COUPLED = 6
"""A log names no neighbours. Among few nodes every pair can be fitted; among more, the gains are too many."""

_CHOICES = """\
T = "auto"             # or the closed loop that you want, such as "exp(-5*s)/(30*s+1)"
controller = {kind:6}    # auto, p, pi, pid, pidf, pd, pdf, or a list of transfer functions
coupling = {kind:6}      # the same, for what a node does with a neighbour's signal

[tuning]
link_signal = {signal:7}  # auto, output, error or input

[design]               # what "auto" is chosen for
aim = "balanced"       # or "setpoint" or "load"
max_sensitivity = 1.6  # lower is more robust, and slower"""

_AUTOMATIC = _CHOICES.format(kind='"auto"', signal='"auto"')
_MULTIVARIABLE_PI = _CHOICES.format(kind='"pi"', signal='"error"')

_FIXED = """\
T = "0.4/(q-0.6)"    # the closed loop that you want
controller = "pi"    # p, pi, pid, or a list of transfer functions
coupling = "p"       # the same, for what a node does with a neighbour's signal"""


def from_log(log: Path, folder: Path, hints: Hints | None = None) -> tuple[str, list[str]]:
    """The text of a scenario that will stand in `folder`, and a sentence for each guess."""
    layout = guess_layout(str(log), hints)
    names = [str(k) for k in range(1, len(layout.pairs) + 1)]
    all_coupled = len(names) <= _MOST_NODES_ALL_COUPLED
    notes, nodes = list(layout.notes), []
    for name, (u, y), r in zip(names, layout.pairs, layout.set_points, strict=True):
        closed = (
            "" if r is None else f" u follows the set point {r!r}, so that is r, for a closed-loop record."
        )
        notes.append(f"Node {name}: u is {u!r} and y is {y!r}.{closed}")
        nodes += [
            f"\n[nodes.{name}]",
            f"data = {_inline({'u': u, 'y': y, 'r': r})}",
            f"neighbours = {_value([other for other in names if other != name and all_coupled])}",
        ]
    if names[1:]:
        notes.append(
            "Every node is taken to act on every other; remove the neighbours that do not."
            if all_coupled
            else "No node has neighbours yet; list those that act on each."
        )
    if spare := " or ".join(map(_value, layout.spare_set_points)):
        nodes += [
            "",
            *_comment([f"If a loop was closed and its set point moved, add to its data: r = {spare}"]),
        ]
    doubts = [f"{key} = {_value(text)}" for key, text in layout.doubts.items()]
    lines = [
        *_comment(["Guessed from the data; check each line.", *notes]),
        "format = 1",
        _sample_time(layout),
        *(
            ["\n[doubts]    # each run repeats these; delete a line once you have checked it"]
            if doubts
            else []
        ),
        *doubts,
        f"\n[defaults]\ndata = {_inline({'file': _relative(log, folder), **_options(layout.source)})}",
        _AUTOMATIC,
        *nodes,
    ]
    return "\n".join(lines) + "\n", [*notes, *(f"In doubt: {text}" for text in layout.doubts.values())]


def from_model(file: Path, folder: Path, sample_time: float | None) -> tuple[str, list[str]]:
    """As `from_log`, for a file that holds a state-space model."""
    model = read_model_file(file)
    if sample_time:
        with at(file):
            model.require_sample_time(sample_time)
    names = [str(k) for k in range(1, len(model.system.C) + 1)]
    graph, on_neighbours = neighbours_of(model, names)
    notes = [*_on_model(model), *filter(None, [on_neighbours])]
    step = sample_time or model.dt
    if not step:
        step = 1.0 if model.dt is None else sample_time_for(model)
        basis = "is assumed" if model.dt is None else "suits the model's time constants"
        notes.append(f"A sample time of {step:g} s {basis}; set sample_time to your controller's.")
    if is_large := len(names) > MOST_NODES_LEFT_OPEN:
        notes.append("Choosing T for so many nodes can take an hour; write your own in place of auto.")
    lines = [
        *_comment(notes),
        f"format = 1\nsample_time = {step!r}    # seconds",
        f"\n[model]\nfile = {_value(_relative(file, folder))}",
        "\n[defaults]\n# scale = { u = 1, y = 1 }    # the sizes that count alike in Ms and the IAE",
        _MULTIVARIABLE_PI if is_large else _AUTOMATIC,
        "\n[experiment]           # simulated on the model",
        *(f"{key} = {_value(value)}" for key, value in EXPERIMENT.items()),
        "input_std = 1          # the size of the test signal, in the units of u",
        "noise_std = 0          # your sensors' noise, which limits how fast a loop is chosen",
        *(f"\n[nodes.{i}]\nneighbours = {_value(neighbours)}" for i, neighbours in graph.items()),
    ]
    return "\n".join(lines) + "\n", notes


def _on_model(model: Matrices) -> Iterator[str]:
    """What was read, and the mistakes that would pass unseen."""
    nodes, states = model.system.C.shape
    kind = "continuous-time model" if model.dt == 0 else "discrete-time model"
    kind += f", at dt = {model.dt:g} s," if model.dt else ""
    loads = "no E, so loads add to the inputs" if model.E is None else f"{model.E.shape[1]:,} disturbance(s)"
    yield (
        f"A {kind} with {states:,} state(s) and {loads}. Its {nodes:,} node(s) take the inputs and "
        "outputs in their order."
    )
    if model.E is not None and model.E.shape[1] == states != nodes:
        yield "E is square. If the model is E*x' = A*x + B*u, save inv(E)*A and inv(E)*B, and no E."
    if is_unstable(model):
        other = "discrete, save its dt too" if model.dt == 0 else "continuous, save it with no dt or Ts"
        yield f"The model is unstable, so its experiment needs a stabiliser. If it is really {other}."


def from_graph(shape: str) -> tuple[str, list[str]]:
    """The text of a scenario with a stable first-order plant on this graph, and a sentence on it."""
    graph = graph_of(shape)
    Scenario(nodes={name: {"G": 1} for name in graph})  # Refuses a name that no scenario may have.
    links = sum(map(len, graph.values())) // 2
    notes = [
        f"A simulated network of {len(graph)} nodes and {links} links, with made-up first-order dynamics."
    ]
    lines = [
        *_comment(
            [*notes, "Each node obeys y_i = G*u_i + sum of W_ij*y_j. Put your own G and W in their place."]
        ),
        "format = 1\nseed = 1",
        f"\n[defaults]\n{_FIXED}",
        "\n[experiment]\nsamples = 1000\nnoise_std = 0.1",
        '\n# "full" and "decentralized" always exist. Add your own, with links = ["a -> b"] or without = '
        '["a -- b"].',
        "[topologies.late]\ndelay = 1",
    ]
    for name, neighbours in graph.items():
        random = Seeds(1).stream("draft", name)
        pole = round(random.uniform(0.2, 0.8), 2)
        # The couplings into a node add up to less than its own damping, which keeps any graph stable.
        weights = random.uniform(0.2, 1.0, len(neighbours)) * 0.8 * (1 - pole) / max(len(neighbours), 2)
        lines += [f"\n[{dotted('nodes', name)}]", f'G = "1/(q-{pole})"']
        if neighbours:
            lines.append(
                f"W = {_inline({j: f'{w:.2g}/(q-{pole})' for j, w in zip(neighbours, weights, strict=True)})}"
            )
    return "\n".join(lines) + "\n", notes


def graph_name(shape: str) -> str:
    return shape.replace(":", "-") if re.fullmatch(r"[a-z]+:[0-9x]+", shape) else "network"


def _sample_time(layout: Layout) -> str:
    """One that is not known stays a comment, so that every run still says so."""
    if layout.sample_time:
        return f"sample_time = {layout.sample_time!r}    # seconds"
    n = layout.source.decimate
    rows = "two rows" if n == 1 else f"two samples, which are {n} rows apart"
    return f"# NOT KNOWN, and Ki depends on it: set sample_time to the seconds between {rows}."


def _options(source: Source) -> dict[str, object]:
    """The keys that differ from their defaults."""
    optional = (key for key in fields(source) if key.default is not MISSING)
    return {key.name: value for key in optional if (value := getattr(source, key.name)) != key.default}


def _relative(log: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(log.resolve(), folder.resolve())).as_posix()
    except ValueError:  # On another drive.
        return log.resolve().as_posix()


def _comment(sentences: Iterable[str]) -> list[str]:
    return ["# " + "".join(c if c.isprintable() else " " for c in sentence) for sentence in sentences]


def _inline(table: Mapping[str, object]) -> str:
    return (
        "{ " + ", ".join(f"{dotted(key)} = {_value(x)}" for key, x in table.items() if x is not None) + " }"
    )


def _value(value: object) -> str:
    """JSON's strings, numbers and arrays are TOML's too, but for one control character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
