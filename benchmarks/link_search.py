"""`search` with T = "auto" on random physical networks, against designing every topology.

Each has six or seven links. With up to five, the search itself designs every topology.

python benchmarks/link_search.py [SEED] [NETWORKS OF EACH KIND] [KIND]...
"""

import sys
from itertools import combinations
from math import inf

import numpy as np
from network_design import CLASSES, scenarios
from physical_networks import NETWORKS
from printing import row
from sizes import sized

import dvrft


def best_of_each_size(scenario: dvrft.Scenario, links: list[str]) -> list[float]:
    """The least load IAE within the limits, with at most so many links."""
    subsets = [list(kept) for count in range(len(links) + 1) for kept in combinations(links, count)]
    topologies = {f"t{k}": {"links": kept} for k, kept in enumerate(subsets)}
    found = dvrft.compare(scenario.changed({"topologies": topologies}), runs=1, topologies=list(topologies))
    least = np.full(len(links) + 1, inf)
    for kept, runs in zip(subsets, found.topologies.values(), strict=True):
        if runs.design and runs.design.within_limits:
            least[len(kept)] = min(least[len(kept)], runs.load_iae[0] or inf)
    return list(np.minimum.accumulate(least))


def main(seed: int = 0, count: int = 1, *kinds: str) -> None:
    row("network", "source", "designed in full", "load IAE by links", "worst over brute force")
    worst = []
    for kind in kinds or ("power", "microgrid", "canal"):
        for k in range(count):
            random = np.random.default_rng([seed, list(NETWORKS).index(kind), k])
            network = NETWORKS[kind](random, sized(7, 3))
            scenario = scenarios(network, CLASSES[kind], random)[k % 2]
            found = dvrft.search(scenario)
            front = np.array([entry.load_iae or inf for entry in found.front])
            worst.append(float(np.max(front / best_of_each_size(scenario, found.candidates))))
            designed = f"{found.tuned_in_full} of {2 ** len(found.candidates)}"
            figures = ", ".join(f"{iae:.3g}" for iae in front)
            row(f"{kind} {k}", ("model", "log")[k % 2], designed, figures, f"{worst[-1]:.3f}")
    row("median and worst", "", "", "", f"{np.median(worst):.3f}, {max(worst):.3f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), *sys.argv[3:])
