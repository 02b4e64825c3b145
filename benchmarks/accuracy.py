"""How good the gains are, on simulated records tuned by the real node processes.

python benchmarks/accuracy.py [likelihood] [rate] [cut] [auto] [coverage] [delay] [links] [steady] [greedy]
"""

import tomllib
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from networks import grid
from printing import row, run_studies
from sizes import cases, sized
from textbook_plants import PROCESSES
from yardsticks import best_of_class, h2_of, maximum_likelihood

from coordinator.session import Session, open_session
from dvrft import Scenario, search
from dvrft.scenario import spec_of
from dvrft_core.arrays import Array
from dvrft_core.vrft.problem import Fit

NINE = Scenario(**tomllib.loads(Scenario.load("paper-nine").to_toml()) | {"tuning": {}})
FIXED = [
    ("ls", "none"),
    ("ls", "standard"),
    ("ls", "optimal"),
    ("iv", "standard"),
    ("iv", "optimal"),
    ("refined", "auto"),
]


def slow(**experiment: Any) -> Scenario:
    keys = grid(3, poles=(0.95, 0.98), coupling=0.005)
    return Scenario(
        **keys | {"defaults": {"T": "0.08/(q-0.92)"}}, experiment={"noise_std": 0.5, **experiment}
    )


def nine(**experiment: Any) -> Scenario:
    return NINE.changed({"experiment": {"noise_std": 0.3, **experiment}})


def second_order() -> Scenario:
    """PI cannot match these, and the links are all there."""
    keys = grid(3)
    for node in keys["nodes"].values():
        node["G"] += "*(0.6*q+0.1)/(q-0.3)"
    return Scenario(**keys, experiment={"noise_std": 0.2})


COLOURED = {"noise_std": 0.05, "disturbance_std": 0.2, "disturbance_filter": "q/(q-0.8)"}
CASES: dict[str, tuple[Scenario, str]] = {
    "white input": (nine(), "full"),
    "100 samples": (nine(samples=100), "full"),
    "cut links": (nine(), "reduced"),
    "no links": (nine(), "decentralized"),
    "slow plant": (slow(), "full"),
    "slow plant, slow PRBS": (slow(input="prbs", hold=20), "full"),
    "slow plant, no links": (slow(input="prbs", hold=20), "decentralized"),
    "strong coupling": (Scenario(**grid(3, (0.1, 0.3), 0.27), experiment={"noise_std": 0.3}), "full"),
    "strong coupling, no links": (
        Scenario(**grid(3, (0.1, 0.3), 0.27), experiment={"noise_std": 0.3}),
        "decentralized",
    ),
    "PRBS": (nine(input="prbs", hold=4), "full"),
    "multisine": (nine(input="multisine"), "full"),
    "one step for all": (nine(input="step", samples=200, noise_std=0.02), "full"),
    "one step for all, no links": (nine(input="step", samples=200, noise_std=0.02), "decentralized"),
    "coloured process noise": (nine(**COLOURED), "full"),
    "closed loop": (nine().changed({"defaults.stabiliser": "0.3"}), "full"),
    "closed loop, coloured noise": (nine(**COLOURED).changed({"defaults.stabiliser": "0.3"}), "full"),
    "closed loop, excitation not logged": (nine().changed({"defaults.stabiliser": "0.3"}), "full"),
    "class too small": (second_order(), "full"),
}


def records(session: Session, scenario: Scenario, runs: int) -> Iterator[tuple[Array, Array]]:
    for run in range(sized(runs, 1)):
        session.load(spec_of(scenario))
        session.experiment(run)
        record = session.gather_record()
        yield np.array(list(record["u"].values())).T, np.array(list(record["y"].values())).T


def tune_as_log(
    session: Session, scenario: Scenario, u: Array, y: Array, topology: str = "full"
) -> dict[str, Fit]:
    """Hand the record over as a measured one, with no word on how it was made or how it starts."""
    data = {f"nodes.{name}.data": {"u": u[:, k], "y": y[:, k]} for k, name in enumerate(scenario.nodes)}
    session.load(spec_of(scenario.changed({**data, "sample_time": 1.0})))
    return session.tune(session.network.spec.topology(topology)).fits


def mismatch(session: Session, fits: dict[str, Fit], topology: str = "full") -> float:
    return h2_of(
        session.network, session.network.spec.topology(topology), {i: fit.rho for i, fit in fits.items()}
    )


def likelihood(session: Session) -> None:
    row("grid", "noise", "least squares", "default", "maximum likelihood", "ratio")
    for name, base in cases({"paper-nine": NINE, "random poles": Scenario(**grid(3, seed=4))}.items()):
        for noise in cases((0.1, 0.5)):
            scenario = base.changed({"experiment": {"samples": 1000, "noise_std": noise}})
            paper = scenario.changed({"tuning": {"method": "ls", "prefilter": "none", "offset": "none"}})
            found = []
            for u, y in records(session, scenario, 30):
                ours = [
                    mismatch(session, tune_as_log(session, variant, u, y)) for variant in (paper, scenario)
                ]
                full = session.network.spec.topology("full")
                found.append([*ours, h2_of(session.network, full, maximum_likelihood(session.network, u, y))])
            ls, default, best = np.median(found, axis=0)
            row(name, noise, ls, default, best, default / best)


def rate(session: Session) -> None:
    row("noise", "samples", "default", "× √samples")
    for noise in cases((0.1, 0.5)):
        for samples, runs in cases(((1000, 30), (10_000, 12), (100_000, 6))):
            scenario = NINE.changed({"experiment": {"samples": samples, "noise_std": noise}})
            h2 = np.median(
                [
                    mismatch(session, tune_as_log(session, scenario, u, y))
                    for u, y in records(session, scenario, runs)
                ]
            )
            row(noise, samples, h2, h2 * samples**0.5)


def cut(session: Session) -> None:
    row("topology", "noise", "default", "best of the class", "excess")
    for topology in cases(("reduced", "decentralized")):
        best = None
        for noise in cases((0.1, 0.5)):
            scenario = nine(noise_std=noise)
            fits = [tune_as_log(session, scenario, u, y, topology) for u, y in records(session, scenario, 20)]
            h2 = np.median([mismatch(session, fit, topology) for fit in fits])
            start = {name: fit.rho for name, fit in fits[0].items()}
            best = best or best_of_class(session.network, session.network.spec.topology(topology), start)
            row(topology, noise, h2, best, f"{h2 / best - 1:.1%}")


def auto(session: Session) -> None:
    choices = [("auto", "auto"), *FIXED]
    row(
        "case",
        *(method if prefilter == "auto" else f"{method}, {prefilter}" for method, prefilter in choices),
        "excess",
    )
    for name, (base, topology) in cases(CASES.items()):
        found = []
        for u, y in records(session, base, 15):
            found.append([])
            for method, prefilter in choices:
                scenario = base.changed({"tuning": {"method": method, "prefilter": prefilter}})
                if "not logged" in name:
                    fits = tune_as_log(session, scenario, u, y, topology)
                else:
                    session.load(spec_of(scenario))
                    fits = session.tune(session.network.spec.topology(topology)).fits
                found[-1].append(mismatch(session, fits, topology))
        medians = np.median(found, axis=0)
        row(name, *medians, f"{medians[0] / min(medians[1:]) - 1:+.0%}")


def coverage(session: Session) -> None:
    """How often a gain lies within 1.96 standard errors of the ideal one."""
    row("case", "auto", "iv", "ls")
    for name in cases(
        ("white input", "100 samples", "slow plant", "PRBS", "coloured process noise", "closed loop")
    ):
        base, hits = CASES[name][0], {method: [] for method in ("auto", "iv", "ls")}
        session.load(spec_of(base.changed({"experiment.noise_std": 0, "experiment.disturbance_std": 0})))
        session.experiment(0)
        ideal = session.tune(full := session.network.spec.topology("full")).fits
        for _ in records(session, base, 30):
            for method, found in hits.items():
                session.load(spec_of(base.changed({"tuning.method": method})))
                found += [
                    abs(fit.rho - ideal[i].rho) <= 1.96 * fit.std
                    for i, fit in session.tune(full).fits.items()
                ]
        row(name, *(f"{np.mean(np.concatenate(found)):.0%}" for found in hits.values()))


def delay(session: Session) -> None:
    """The loop's links are late in every column; only the tuning differs."""
    row("delay", "tuned for the delay", "tuned without it", "links cut")
    for samples in cases((1, 2, 4, 8)):
        scenario, found = nine(noise_std=0.1).changed({"topologies.late.delay": samples}), []
        for u, y in records(session, scenario, 20):
            pairs = (("late", "late"), ("full", "late"), ("decentralized", "decentralized"))
            found.append(
                [mismatch(session, tune_as_log(session, scenario, u, y, tuned), run) for tuned, run in pairs]
            )
        row(samples, *np.median(found, axis=0))


def links(session: Session) -> None:
    """The expected h2, from 1,000 samples with noise 0.05."""
    row("grid", "links", "ignoring the limit", "default", "best of the class", "excess", "no links")
    for name, keys in cases(
        {
            "2×2": grid(2, (0.2, 0.7), (0.05, 0.2), 3),
            "2×2, both signs": grid(2, (0.1, 0.6), (-0.3, 0.3), 5),
        }.items()
    ):
        base = Scenario(**keys, experiment={"noise_std": 0.05})
        with open_session(spec_of(base), closes_loop=False) as small:
            for limit in cases(({"loss": 0.4}, {"loss": 0.8}, {"period": 2}, {"period": 4})):
                scenario, found = base.changed({"topologies.limited": limit}), []
                for u, y in records(small, scenario, 5):
                    fits = {
                        t: tune_as_log(small, scenario, u, y, t) for t in ("full", "limited", "decentralized")
                    }
                    found.append(
                        [mismatch(small, fit, "limited" if t == "full" else t) for t, fit in fits.items()]
                    )
                ignoring, default, none = np.median(found, axis=0)
                start = {i: fit.rho for i, fit in fits["limited"].items()}
                best = best_of_class(small.network, small.spec.topology("limited"), start)
                row(name, limit, ignoring, default, best, f"{default / best - 1:.1%}", none)


def steady(session: Session) -> None:
    """The spread of Ki over its mean at the worst node, from ten records with stepped inputs."""
    row("plant", "T", "iv", "default")
    for name, T in cases(
        {
            "two heaters": "1/(30*s+1)",
            "Wood–Berry": "exp(-1*s)/(9*s+1)",
            "Shell 2×2": "exp(-28*s)/(40*s+1)",
            "lag-dominant": "1/(100*s+1)",
            "fourth order": "exp(-1*s)/(2*s+1)",
        }.items()
    ):
        process, found = PROCESSES[name], []
        logs = [
            Scenario.from_arrays(*process.record(seed)[:2], T=T, sample_time=process.step)
            for seed in range(10, 20)
        ]
        with open_session(spec_of(logs[0]), closes_loop=False) as own:
            for log, method in product(logs, ("iv", "auto")):
                own.load(spec_of(log.changed({"tuning.method": method})))
                found.append([fit.rho[1] for fit in own.tune(own.spec.topology("full")).fits.values()])
        spreads = (np.std(Ki, axis=0) / abs(np.mean(Ki, axis=0)) for Ki in (found[::2], found[1::2]))
        row(name, T, *(f"{spread.max():.1%}" for spread in spreads))


def greedy(session: Session) -> None:
    row("seed", "topologies tried, of 4,096", "largest excess over exhaustive search")
    for seed in cases(range(8)):
        keys = grid(sized(3, 2), poles=(0.1, 0.5), coupling=(-0.1, 0.25), seed=seed)
        scenario = Scenario(**keys, experiment={"noise_std": 0.1})
        quick, best = (search(scenario, method=method) for method in ("greedy", "exhaustive"))
        excess = max(found.h2 / least.h2 - 1 for found, least in zip(quick.front, best.front, strict=True))
        row(seed, quick.evaluated, f"{excess:.1%}")


if __name__ == "__main__":
    with open_session(spec_of(NINE), closes_loop=False) as shared:
        run_studies([likelihood, rate, cut, auto, coverage, delay, links, steady, greedy], shared)
