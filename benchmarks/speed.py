"""Times of whole commands, as ratios to yardsticks that are measured in the same run. For Linux.

python benchmarks/speed.py [small] [shared_file] [state_space] [design] [rival] [large] [scaling]
"""

import sys
from itertools import product
from pathlib import Path

import numpy as np
from network_design import CLASSES, scenarios
from networks import building, grid
from physical_networks import NETWORKS
from printing import row, run_studies
from sizes import cases, sized
from timing import BARE, DVRFT, FOLDER, HERE, PAPER, dvrft, floor, grid_file, node_cost, output, seconds

from dvrft import Scenario
from dvrft.scenario import spec_of
from dvrft_core.lti.simulation import simulate
from dvrft_core.scenario.resolve import resolve


def in_imports(*command: object, repeats: int = 3) -> tuple[float, float]:
    """Its seconds, and those over an import's. They are timed in turns, since the machine's speed drifts."""
    turns = [
        (seconds(*DVRFT, *command, repeats=1), seconds(sys.executable, "-c", "import numpy, scipy.signal"))
        for _ in range(sized(repeats, 1))
    ]
    time, unit = np.median(turns, axis=0).tolist()
    return time, time / unit


def small() -> None:
    row("work", "seconds", "imports", "target")
    seconds(*DVRFT, "init", HERE.parent / "examples/oven.csv", repeats=1)
    grid_of_25 = grid_file(sized(5, 2), 1000, {}, coupling=(0.0, 0.2))
    for work, command, repeats, target in (
        ("dvrft --help", ["--help"], 5, 0.25),
        ("run paper-nine", ["run", "paper-nine", *BARE], 7, 3),
        ("the same, with its report", ["run", "paper-nine"], 7, 2.2),
        ("run oven.toml, with its report", ["run", "oven.toml"], 7, 3.5),
        ("compare paper-nine --runs 100", ["compare", "paper-nine", f"--runs={sized(100, 2)}", *BARE], 3, 15),
        ("search 5×5", ["search", grid_of_25, *BARE], 3, 11),
    ):
        row(work, *in_imports(*command, repeats=repeats), f"≤ {target}")

    more = sized(10_000, 500)
    long, short = (dvrft("run", "paper-nine", f"--set=closed_loop.samples={n}") for n in (100 + more, 100))
    ours, least = more / (long - short), more / (floor(3, 100, 100 + more) - floor(3, 100, 100))
    row(
        f"closed loop, {ours:,.0f} samples/s against {least:,.0f}", "", f"{ours / least:.2f} × floor", "≥ 0.9"
    )

    paper, default = (dvrft("tune", grid_file(10, 1000, tuning)) for tuning in (PAPER, {}))
    row("tune 10×10, simulated", paper, f"{paper / floor(10, 1000):.2f} × floor", "")
    row("the same, default estimator", default, f"{default / paper:.2f} × the paper's", "≤ 3")


def shared_file() -> None:
    row("work", "seconds", "ratio", "target")
    binary, text = (dvrft("tune", path) for path in _recorded(10, 5000))
    row("tune 10×10 from one .npz file of 5,000 rows", binary, "", "")
    row("the same from one CSV file", text, text / binary, "≤ 1.3")


def state_space() -> None:
    np.savez(FOLDER / "zones.npz", **building(sized(10, 2)))
    seconds(*DVRFT, "init", "zones.npz", "--sample-time=300", repeats=1)
    run = ["run", "zones.toml", "--set=defaults.T=1/(1800*s+1)^2", "--set=experiment.noise_std=0.01"]
    row("work", "seconds", "imports", "target")
    row("run, 100 zones and 400 states", *in_imports(*run, *BARE), "≤ 20")
    row("with its report", *in_imports(*run), "≤ 20")


def design() -> None:
    """From a model, with everything but the class left open, and 60 samples of closed loop."""
    row("work", "network", "nodes", "seconds", "imports")
    work = (("run", 5), ("run", 30), ("search", 4), ("search", 10))
    for (command, count), (kind, draw) in cases(product(work, NETWORKS.items())):
        random, path = np.random.default_rng(0), FOLDER / "network.toml"
        network = draw(random, int(count**0.5) ** 2 if kind == "building" else count)
        path.write_text(scenarios(network, CLASSES[kind], random)[0].to_toml())
        row(command, kind, len(network.ties), *in_imports(command, path, *BARE, repeats=1))


def rival() -> None:
    seconds(sys.executable, "-m", "venv", "rival", repeats=1)
    seconds(FOLDER / "rival/bin/pip", "install", "pyvrft==1.2", repeats=1)
    row("work", "pyvrft", "dvrft", "times faster", "target", "gains differ by", "dvrft, from one CSV")
    for side, samples, target in cases(((10, 1000, 12), (3, 100_000, 40))):
        binary, text = _recorded(side, samples)
        from_text, ours, nodes = dvrft("tune", text), dvrft("tune", binary), output()["nodes"]
        theirs = seconds(FOLDER / "rival/bin/python", HERE / "rival.py", "record.npz", repeats=1)
        terms = [{**node["CW"], name: node["C"]} for name, node in nodes.items()]
        gains = [rho for own in terms for j in sorted(own, key=int) for rho in own[j]["rho"]]
        difference = abs(np.subtract(gains, output())).max()
        work = f"tune {side}×{side}, {samples:,} samples"
        row(work, theirs, ours, theirs / ours, f"≥ {target}", difference, from_text)


def large() -> None:
    path = grid_file(32, 1000)
    # In turns, since the machine's speed drifts.
    turns = [(dvrft("tune", path, repeats=1), floor(32, 1000, repeats=1)) for _ in range(sized(3, 1))]
    ours, least = np.median(turns, axis=0).tolist()
    row("work", "seconds", "against", "target")
    row("tune 32×32", ours, f"{ours / least:.2f} × the floor's {least:.1f} s", "≤ 1.5")
    whole = seconds(*DVRFT, "run", path, "--set=closed_loop.samples=100", repeats=1)
    row("run 32×32, with its report", whole, "", "≤ 120 s")
    row("tune 50×50", dvrft("tune", grid_file(50, 1000), repeats=1), "", "")


def scaling() -> None:
    row("nodes", "samples", "a node's CPU seconds", "its MB", "its bytes heard")
    for side, samples in cases(
        ((3, 1000), (10, 1000), (32, 1000), (3, 10_000), (3, 100_000), (3, 1_000_000))
    ):
        row(side**2, samples, *node_cost(grid_file(side, samples)))


def _recorded(side: int, samples: int) -> list[Path]:
    """Scenarios with no model for one simulated record: in record.npz, which both tools read, and as CSV."""
    keys = grid(side := sized(side, 2))
    network, random = resolve(spec_of(Scenario(**keys)), None), np.random.default_rng(0)
    assert network.plant
    u = random.standard_normal((samples, side**2))
    y = simulate(network.plant.system, u) + 0.1 * random.standard_normal(u.shape)
    y[0] = 0  # pyvrft's integrator drops the first sample, so the two agree only if it is zero.
    graph = network.spec.graph
    np.savez(FOLDER / "record.npz", u=u, y=y, linked=[[j in graph[i] for j in graph] for i in graph])
    header = ",".join(f"{kind}({i})" for kind in "uy" for i in graph)
    np.savetxt(FOLDER / "record.csv", np.hstack([u, y]), delimiter=",", header=header, comments="")
    keys["nodes"] = {i: {"neighbours": graph[i], "data": {"u": f"u({i})", "y": f"y({i})"}} for i in graph}
    paths = [FOLDER / f"from-{kind}.toml" for kind in ("npz", "csv")]
    for path, file in zip(paths, ("record.npz", "record.csv"), strict=True):
        keys["defaults"]["data"] = {"file": str(FOLDER / file)}
        path.write_text(Scenario(**keys, tuning=PAPER).to_toml())
    return paths


if __name__ == "__main__":
    run_studies([small, shared_file, state_space, design, rival, large, scaling])
