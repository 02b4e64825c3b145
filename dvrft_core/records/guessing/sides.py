"""Which signals are inputs, outputs, set points and disturbances: by their names first, then their shapes."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from dvrft_core.records.guessing.candidates import INPUTS, OUTPUTS, Signal
from dvrft_core.records.guessing.features import acts_on, distance, influences, is_white
from dvrft_core.records.guessing.names import Role

# A signal that stays within this distance of a set point is taken to track it.
_TRACKS = 0.25
_MOST_SEARCHED = 12
# The weakest of grounds, since some signal always leads.
BY_LEAD = "which signals lead the others"


@dataclass(frozen=True)
class Sides:
    inputs: list[Signal]
    outputs: list[Signal]
    set_points: list[Signal]
    disturbances: list[Signal]
    grounds: str


def split_sides(signals: list[Signal], inputs: list[Signal], outputs: list[Signal]) -> Sides:
    """`inputs` and `outputs` are what the user gave. Either may be empty."""
    _settle_doubtful_names(signals)
    _find_closed_loops([x for x in signals if x.role in (None, *INPUTS, *OUTPUTS)], [*inputs, *outputs])
    free = [signal for signal in signals if signal not in inputs and signal not in outputs]
    set_points = _having(free, Role.SET_POINT)
    free = [signal for signal in free if signal not in set_points and np.ptp(signal.values)]
    aside = _having(free, Role.DISTURBANCE, Role.COMPUTED)
    if len(free) - len(aside) < (not inputs) + (not outputs):  # The wind is the output of a wind tunnel.
        aside = []
    disturbances = _having(aside, Role.DISTURBANCE)
    free = [signal for signal in free if signal not in aside]
    if inputs or outputs:
        other_inputs = [signal for signal in free if signal.role not in OUTPUTS] or free
        other_outputs = [signal for signal in free if signal.role not in INPUTS] or free
        return Sides(inputs or other_inputs, outputs or other_outputs, set_points, disturbances, "your flags")
    inputs, outputs, grounds = _split(free)
    return Sides(inputs, outputs, set_points, disturbances, grounds)


def _split(signals: list[Signal]) -> tuple[list[Signal], list[Signal], str]:
    inputs, outputs = _having(signals, *INPUTS), _having(signals, *OUTPUTS)
    unnamed = [signal for signal in signals if signal not in inputs and signal not in outputs]
    stepwise = [signal for signal in unnamed if signal.is_stepwise]
    if not (inputs or stepwise):
        stepwise = [signal for signal in unnamed if is_white(signal.values)]
    if not (inputs or stepwise):  # A supply temperature or a speed may be what is stepped.
        stepwise = [signal for signal in _having(outputs, Role.SENSOR, Role.MOTION) if signal.is_stepwise]
    grounds = (
        "their names" if inputs and outputs else "their shapes, as inputs step or are white and outputs lag"
    )
    causes = [signal for signal in signals if signal in inputs or signal in stepwise]
    if causes and len(causes) < len(signals):
        return causes, [signal for signal in signals if signal not in causes], grounds
    if unnamed and (inputs or outputs):
        return inputs or unnamed, outputs or unnamed, "their names"
    if len(signals) < 2 or all(signal.role is Role.INPUT for signal in signals):
        return [], [], ""
    if all(signal.role is Role.OUTPUT for signal in signals):
        return [], [], ""

    # Smooth inputs, or outputs that are nearly white: the half that leads the rest must be the inputs.
    effect = influences(*[[signal.values for signal in signals]] * 2)
    np.fill_diagonal(effect, 0)
    lead = effect.max(axis=1) - effect.max(axis=0)
    leaders = set(np.argsort(-lead)[: len(signals) // 2].tolist())
    inputs = [signal for index, signal in enumerate(signals) if index in leaders]
    return inputs, [signal for signal in signals if signal not in inputs], BY_LEAD


def _settle_doubtful_names(signals: list[Signal]) -> None:
    """Give each signal whose name can mean two things the role that the other signals leave for it."""
    for signal in _having(signals, Role.CV):
        signal.role = Role.OUTPUT if any("mv" in other.words for other in signals) else Role.ACTUATOR

    doubtful = _having(signals, Role.MAYBE_SET_POINT)
    others = [signal for signal in signals if signal not in doubtful and signal.role is not Role.DISTURBANCE]
    has_input = any(other.role in INPUTS or (other.role is None and other.is_stepwise) for other in others)
    for r in doubtful:
        is_tracked = any(
            distance(other.values, r.values) < _TRACKS for other in others if other.role not in INPUTS
        )
        is_drawn = not np.ptp(r.values) or r.is_stepwise or is_white(r.values)
        has_loop = len(others) >= 2 * len(doubtful)
        r.role = Role.SET_POINT if has_loop and (is_tracked or (is_drawn and has_input)) else None

    inputs, outputs = _having(signals, Role.PLAIN_INPUT), _having(signals, Role.PLAIN_OUTPUT)
    set_points = _having(signals, Role.SET_POINT)
    if outputs and not _having(signals, Role.INPUT, Role.ACTUATOR):
        sensors = inputs or _having(signals, None)
        near = min(4 * _TRACKS, *(_to_nearest(x, set_points) for x in outputs)) / 2
        tracking = [x for x in sensors if _to_nearest(x, set_points) < near and not x.is_stepwise]
        # Beside a measurement and no input, "output" is the controller's.
        is_measured = not inputs and _having(signals, *OUTPUTS) != outputs and not _steps(signals)
        if tracking or is_measured or _are_bumped(outputs, sensors):
            for signal in inputs or tracking:
                signal.role = Role.OUTPUT
            for signal in outputs:
                signal.role = Role.ACTUATOR


def _find_closed_loops(signals: list[Signal], given: list[Signal]) -> None:
    """A nameless set point looks like an input, until a third signal is seen to act on the error."""
    for r, y in permutations(signals[:_MOST_SEARCHED], 2):
        if r.role is not None or r in given or y.role not in (None, *OUTPUTS):
            continue
        # Of two signals that lie close, the set point is the one that is drawn, and so is the less rough.
        if distance(y.values, r.values) < _TRACKS and _roughness(r) < _roughness(y):
            others = (u for u in signals if u not in (r, y) and u.role in (None, *INPUTS))
            acting = (u for u in others if distance(u.values, y.values) > _TRACKS)
            if u := next((u for u in acting if acts_on(u.values, r.values - y.values)), None):
                r.role, y.role, u.role = Role.SET_POINT, y.role or Role.OUTPUT, u.role or Role.INPUT


def _are_bumped(drivers: list[Signal], others: list[Signal]) -> bool:
    """Whether they alone step, and the others follow. A coarse sensor steps too, but after its input."""
    if not others or any(x.is_stepwise for x in others) or not all(x.is_stepwise for x in drivers):
        return False
    stepped, smooth = ([x.values for x in side] for side in (drivers, others))
    return bool(influences(stepped, smooth).max() > max(influences(smooth, stepped).max(), 0))


def _to_nearest(signal: Signal, set_points: list[Signal]) -> float:
    return min((distance(signal.values, r.values) for r in set_points), default=np.inf)


def _roughness(signal: Signal) -> float:
    return float(np.sqrt(np.abs(np.diff(signal.values, 2))).mean())


def _steps(signals: list[Signal]) -> bool:
    return any(signal.role is None and signal.is_stepwise for signal in signals)


def _having(signals: list[Signal], *roles: Role | None) -> list[Signal]:
    return [signal for signal in signals if signal.role in roles]
