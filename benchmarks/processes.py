"""Random process plants with a simulated record of each, and a PI loop round any model of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import Generator
from physical_networks import NETWORKS
from scipy.signal import lfilter

from dvrft_core.arrays import Array
from dvrft_core.loop.plant import PlantModel, Subsystem, Subsystems, TransferNetwork
from dvrft_core.lti import TransferFunction, delay
from dvrft_core.lti.statespace import dense


@dataclass(frozen=True)
class Case:
    """`controller` has each node's Kp and Ki, up to a common factor."""

    plant: PlantModel
    controller: Array
    u: dict[str, Array]
    y: dict[str, Array]
    graph: dict[str, list[str]]


class LoopGain:
    """Decentralized PI loops round a plant, as a function of one factor on all their gains."""

    def __init__(self, plant: PlantModel, controller: Array) -> None:
        A, B, C, _ = dense(plant.system)
        count, z = len(controller), np.exp(1j * np.geomspace(1e-4, np.pi, 500))
        self._system, self._identity = (A, B[:, :count], C), np.eye(count)
        self._Kp, self._Ki = controller.T
        self._loop = plant.response(z)[..., :count] * (self._Kp + self._Ki / (z[:, None, None] - 1))

    def closed(self, gain: float) -> Array:
        """The matrix that steps the plant's states and the integrators."""
        A, B, C = self._system
        return np.block([[A - gain * (B * self._Kp) @ C, gain * B * self._Ki], [-C, self._identity]])

    def is_stable(self, gain: float) -> bool:
        return bool(abs(np.linalg.eigvals(self.closed(gain))).max() < 1 - 1e-9)

    def sensitivity(self, gain: float) -> float:
        return float(1 / np.linalg.svd(self._identity + gain * self._loop, compute_uv=False).min())

    def limit(self) -> float:
        return _last(self.is_stable, self.is_stable)

    def highest_gain(self, sensitivity: float) -> float:
        def is_robust(gain: float) -> bool:
            return self.sensitivity(gain) <= sensitivity

        return _last(lambda gain: is_robust(gain) and self.is_stable(gain), is_robust)


def _last(holds: Callable[[float], bool], still_holds: Callable[[float], bool]) -> float:
    """The greatest factor for which it holds, or 0. `still_holds` suffices near a factor where it does."""
    low = next((gain for gain in 16 / 2 ** np.arange(13) if holds(gain)), 0.0)
    for step in 2 ** (0.5 ** np.arange(1, 7)):
        low = low * step if low and still_holds(low * step) else low
    return float(low)


def lag(samples: float) -> TransferFunction:
    pole = np.exp(-1 / samples)
    return TransferFunction(1 - pole, (), (complex(pole),))


def between(random: Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** random.random())


def shaped(random: Generator, shape: str, scale: float) -> tuple[TransferFunction, float, float]:
    """A function whose main lag is near `scale`, with a PI gain and integral time that roughly suit it."""
    tau = scale * between(random, 0.7, 1.4)
    dead_time = int(min(tau * between(random, 0.03, 1), 50))
    G, extra = lag(tau), 1.0
    if shape in ("second order", "inverse response", "high order"):
        second = tau * between(random, 0.15, 0.8)
        count = 3 if shape == "high order" else 1
        G, extra = G * (lag(second) * delay(-1)) ** count, count * second / 2 + 1
    if shape == "inverse response":
        zero = np.exp(1 / (rise := tau * between(random, 0.2, 1)))
        G, extra = G * TransferFunction(1 / (1 - zero), (complex(zero),), (0j,)), extra + rise
    if shape == "resonant":
        pole = np.exp(between(random, 2, 8) / tau * (1j - between(random, 0.03, 0.3)))
        G, extra = G * TransferFunction(abs(1 - pole) ** 2, (0j,), (pole, pole.conjugate())), tau
    if shape == "lag-dominant":
        G, tau, dead_time = lag(8 * tau), 8 * tau, dead_time // 3
    if shape in ("integrating", "unstable"):
        dead_time //= 8 if shape == "unstable" else 2
        G = TransferFunction(1 / tau, (), (complex(1 + (shape == "unstable") / tau),))
        return G * delay(dead_time), tau / (2 * (dead_time + 1)), 16.0 * (dead_time + 1)
    return G * delay(dead_time), tau / (2 * (dead_time + extra)), min(tau, 8 * (dead_time + extra))


def matrix(random: Generator, shapes: tuple[str, ...], size: int, scale: float) -> tuple[Subsystems, Array]:
    names, plant, gains = [str(k) for k in range(size)], {}, []
    for i in names:
        G, Kp, Ti = shaped(random, random.choice(shapes), scale)
        cross = {
            j: shaped(random, random.choice(LAGS), scale)[0] * (random.uniform(-0.7, 0.7) / (size - 1))
            for j in names
            if j != i
        }
        sign = random.choice([-1.0, 1.0])
        plant[i] = Subsystem(G * sign, {}, cross)
        gains.append([sign * Kp, sign * Kp / Ti])
    return plant, np.array(gains)


def rooms(random: Generator, _: tuple[str, ...], size: int, scale: float) -> tuple[Subsystems, Array]:
    plant, gains = {}, []
    for k in range(size):
        tau, dead_time = scale * between(random, 0.7, 1.4), int(random.integers(6))
        walls = {str(j): lag(tau) * random.uniform(0.15, 0.4) for j in (k - 1, k + 1) if 0 <= j < size}
        plant[str(k)] = Subsystem(lag(tau) * delay(dead_time), walls, {})
        Kp = tau / (2 * (dead_time + 1))
        gains.append([Kp, Kp / min(tau, 8 * (dead_time + 1))])
    return plant, np.array(gains)


def case(
    random: Generator,
    shapes: tuple[str, ...],
    size: int = 1,
    samples: int = 1500,
    test: str = "two levels",
    noise: tuple[float, float] = (0.01, 0.1),
    upset: float = 0.0,
    build: Callable[[Generator, tuple[str, ...], int, float], tuple[Subsystems, Array]] = matrix,
    direct: float = 0.0,
) -> Case:
    """`noise` and `upset`, a slow load with a drift, are shares of y's spread. `direct` is a feedthrough."""
    scale = between(random, samples / 150, samples / 25)
    plant, controller = build(random, shapes, size, scale)
    # Half of the records are cut from a longer one, and so start running.
    cut = 300 * (test != "bump" and random.random() < 0.5)
    steps = np.arange(samples + cut)[:, None]
    if test == "bump":
        inputs = 1.0 * (steps >= random.choice([1, 10, 40]) + np.arange(size) * samples // size)
    elif test == "sinusoid":
        inputs = np.sin(steps / (scale * between(random, 0.5, 2)) + random.uniform(0, 7, size))
    else:
        hold = max(int(scale * between(random, 0.3, 1.5)), 1)
        inputs = random.choice([-1.0, 1.0], (len(steps), size))[steps[:, 0] // hold] * (steps >= 10)

    gain = 0.3 * LoopGain(TransferNetwork(plant), controller).limit() if test == "closed loop" else 0.0
    respond = partial(_respond, plant, gain * controller, inputs, test == "closed loop")
    spread = respond(np.zeros(inputs.shape))[1][cut:].std(axis=0)
    load = lfilter([1], [1, -np.exp(-1 / (2 * scale))], random.standard_normal(inputs.shape), axis=0)
    load = load / load.std(axis=0) + random.normal(size=size) * 2 * steps / samples
    u, y = respond(spread * (between(random, *noise) * random.standard_normal(inputs.shape) + upset * load))
    feedthrough = direct * np.sign(controller[:, 0])
    y = y + feedthrough * u
    # A digital loop reads y before it writes u, and so meets a feedthrough a sample late.
    for i, share in zip(plant, feedthrough, strict=True):
        plant[i] = replace(plant[i], G=plant[i].G + delay(1) * float(share))
    graph = {i: [*part.W, *part.cross] for i, part in plant.items()}
    u, y = (dict(zip(plant, x[cut:].T, strict=True)) for x in (u + 40, y + 100))
    return Case(TransferNetwork(plant), controller, u, y, graph)


def network_case(random: Generator, kind: str, upset: float = 0.0) -> Case:
    """Each PI has a loop gain of 1 where its own entry lags by 120°, or as far as it does."""
    network = NETWORKS[kind](random, 4 if kind == "building" else int(random.integers(3, 7)))
    frequencies = np.geomspace(1e-3, 1, 200)
    own = np.diagonal(network.plant.response(np.exp(1j * frequencies)), axis1=1, axis2=2)
    at = np.argmin(abs(np.unwrap(np.angle(own), axis=0) + np.radians(120)), axis=0)
    Kp = 1 / abs(own[at, range(len(at))])
    u, y = network.log(random, between(random, 3e-4, 0.03), upset)
    return Case(network.plant, np.transpose([Kp, Kp * frequencies[at] / 8]), u, y, network.graph)


def nonlinear_case(random: Generator, kind: str) -> Case:
    """One lag and dead time under steps to random levels. Its `plant` is that of the steepest regime."""
    tau, samples = between(random, 10, 50), 2000
    dead_time, hold = int(tau * between(random, 0.05, 0.4)), int(tau * between(random, 1.5, 4))
    u = random.choice(np.linspace(-1, 1, random.integers(6, 12)), samples)[np.arange(samples) // hold]
    width, ratio, rate = random.uniform(0.2, 0.6), between(random, 3, 10), 1 - np.exp(-1 / tau)
    # Each gives the change in y over `rate`, whose greatest slope by u is 1.
    change = {
        "dead zone": lambda u, y: u - np.clip(u, -width, width) - y,
        "steep valve": lambda u, y: 2 * ratio ** ((u - 1) / 2) / np.log(ratio) - y,
        "friction": lambda u, y: u - y - np.clip(u - y + y / rate, -width, width),
        "slower one way": lambda u, y: (u - y) / (1 if u > y else ratio / 2),
        "backlash": lambda u, y: u - y,
        "gain by level": lambda u, y: (u - y) * ratio ** ((y - 1) / 2),
    }[kind]
    y, stem, play = np.zeros(samples), u[0], width / 2 * (kind == "backlash")
    for t in range(1, samples):
        stem = np.clip(stem, *u[max(t - 1 - dead_time, 0)] + [-play, play])
        y[t] = y[t - 1] + rate * change(stem, y[t - 1])
    steepest = ratio ** ((y.max() - 1) / 2) if kind == "gain by level" else 1.0
    G = lag(tau / steepest) * delay(dead_time)
    y += between(random, 0.005, 0.05) * y.std() * random.standard_normal(samples)
    Kp = tau / (2 * (dead_time + 1))
    plant, gains = {"0": Subsystem(G, {}, {})}, np.array([[Kp, Kp / min(tau, 8 * (dead_time + 1))]])
    return Case(TransferNetwork(plant), gains, {"0": u}, {"0": y}, {"0": []})


def _respond(plant: Subsystems, gains: Array, inputs: Array, is_closed: bool, noise: Array) -> Array:
    """u and y. In closed loop the inputs are set points."""
    A, B, C, _ = dense(TransferNetwork(plant).system)
    state, integral, signals = np.zeros(len(A)), 0.0, []
    for given, error in zip(inputs, noise, strict=True):
        y = C @ state + error
        u = gains[:, 0] * (given - y) + gains[:, 1] * integral if is_closed else given
        state, integral = A @ state + B @ u, integral + given - y
        signals.append((u, y))
    return np.array(signals).swapaxes(0, 1)


LAGS = ("first order", "second order")
MIXED = (*LAGS, "inverse response", "lag-dominant", "high order")
NONLINEAR = ("dead zone", "steep valve", "friction", "slower one way", "gain by level", "backlash")
KINDS: dict[str, Callable[[Generator], Case]] = {
    "one loop": partial(case, shapes=MIXED),
    "integrating": partial(case, shapes=("integrating",), noise=(0.003, 0.03)),
    "resonant": partial(case, shapes=("resonant",)),
    "296 rows": partial(case, shapes=MIXED, samples=296),
    "one bump": partial(case, shapes=MIXED, samples=400, test="bump"),
    "load and drift": partial(case, shapes=MIXED, upset=0.2),
    "closed loop": partial(case, shapes=(*MIXED, "integrating"), test="closed loop", upset=0.1),
    "unstable": partial(case, shapes=("unstable",), test="closed loop", noise=(0.01, 0.03)),
    "feedthrough": partial(case, shapes=LAGS, samples=600, noise=(0.003, 0.03), direct=0.02),
    "2x2": partial(case, shapes=(*MIXED, "integrating"), size=2),
    "2x2 bumps": partial(case, shapes=LAGS, size=2, samples=600, test="bump"),
    "2x2 load and drift": partial(case, shapes=MIXED, size=2, upset=0.2),
    "2x2 closed loop": partial(case, shapes=LAGS, size=2, test="closed loop", upset=0.05),
    "3x3": partial(case, shapes=LAGS, size=3),
    "five rooms": partial(case, shapes=(), size=5, build=rooms),
    "one sinusoid": partial(case, shapes=LAGS, test="sinusoid"),
    **{kind: partial(network_case, kind=kind) for kind in NETWORKS},
    **{f"{kind} under loads": partial(network_case, kind=kind, upset=0.05) for kind in NETWORKS},
    **{kind: partial(nonlinear_case, kind=kind) for kind in NONLINEAR},
}
