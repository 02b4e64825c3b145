"""What the name of a column says about its part in a loop."""

import re
import unicodedata
from enum import Enum

from dvrft_core.records.table.headings import Heading, fold


class Role(Enum):
    """The words that mark each role. The first role that fits wins."""

    SET_POINT = "sp ref reference referencia set setpoint target desired soll sollwert consigne tsp tset tref"
    # "OP" and "controller output" are what drives the plant.
    INPUT = "u mv op co controller inputs cmd command pwm duty manipulated stellgrösse stellwert"
    DISTURBANCE = (
        "dv dist disturbance disturbances outdoor outdoors outside ambient amb tamb oat weather solar "
        "irradiance sol ext external wind aussen aussentemperatur ambiente exterior extérieure"
    )
    COMPUTED = "e err error pred predicted prediction model simulated integral derivative pterm iterm dterm"
    OUTPUT = "y pv outputs measured measurement meas istwert co₂"
    # The roles below are only hints.
    SENSOR = "temp temperature temperatur temperatura level nivel pressure sensor ph concentration"
    ACTUATOR = (
        "heater heating valve pump fan damper throttle servo esc actuator control pid ventil heizung entrada"
    )
    MOTION = "speed position velocity angle rpm"
    # In a PID library's own log, "input" is the measurement and "output" drives the plant.
    PLAIN_INPUT = "input"
    PLAIN_OUTPUT = "output salida saida"
    # A controlled variable beside an MV, and a control variable beside a PV.
    CV = "cv"
    # As often a room, a reactor or a resistor.
    MAYBE_SET_POINT = "r"
    COUNTER = "index unnamed sample samples row count counter cycle id n k no nr seq"


_WORDS = {role: set(role.value.split()) for role in Role}
# They say in what units, or at what stage or state, a signal is logged, and not which signal it is.
_QUALIFIERS = (
    "point value pct percent ma v volt volts voltage w watt watts kw power hz raw counts sat limited "
    "feedback readback mode manual auto status state step enable flag"
)
_ROLE_WORDS = set(_QUALIFIERS.split()).union(*_WORDS.values()) - _WORDS[Role.COUNTER]


def words_of(heading: Heading) -> tuple[str, ...]:
    """The words and numbers of a name, without its unit: tic, 101, pv from "TIC101.PV (°C)"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", heading.name))
    stem, unit = Heading(
        re.sub("(?i)(?<![a-z])(p h|m a|k w)(?![a-z])", lambda m: m[0].replace(" ", ""), spaced)
    ).parts()
    if re.fullmatch(r"[uy]\d+", unit):  # No unit, but the signal's part, as in "Heater 3 (u2)".
        stem = unit
    stem = re.sub(r"(?<![a-z])co2(?!\d)", "co₂", f"{stem} {unit}" if unit.isdigit() else fold(stem))
    return tuple(re.findall(r"[^\W\d_]+|\d+", stem))


def stated_role(heading: Heading) -> Role | None:
    """An iddata object says which of its channels are inputs, whatever they are called."""
    fields = {alias.partition("(")[0] for alias in heading.aliases}
    return Role.INPUT if "InputData" in fields else Role.OUTPUT if "OutputData" in fields else None


def role_of(words: tuple[str, ...]) -> Role | None:
    if not _WORDS[Role.OUTPUT].isdisjoint(set(words) - {"outputs"}):  # A controller's PV is what it measures.
        words = tuple(word for word in words if word != "controller")
    roles = [role for role in Role if not _WORDS[role].isdisjoint(words)]
    if Role.ACTUATOR in roles and roles[0] is Role.SET_POINT and not {Role.SENSOR, Role.OUTPUT} & set(roles):
        # A pump's set point drives the plant, but "PID set point" names a loop's.
        return Role.SET_POINT if {"pid", "control", "heater", "heating"} & set(words) else Role.ACTUATOR
    if roles[:1] == [Role.COUNTER] and not _WORDS[Role.COUNTER].issuperset(w for w in words if w.isalpha()):
        return None
    return next(iter(roles), None)


def tag_of(words: tuple[str, ...]) -> tuple[str, ...]:
    """What is left of a name without its role: the 2 of "Heater 2", the TIC 101 of "TIC101.PV"."""
    return tuple(word for word in words if word not in _ROLE_WORDS)


def names_same_input(words: tuple[str, ...], of_input: tuple[str, ...]) -> bool:
    """Whether a name adds no tag and no actuator to an input's, as u_sat or Heater (W) do not."""
    new = set(words) - set(of_input)
    return bool(words) and not new & {*tag_of(words), *_WORDS[Role.ACTUATOR]}
