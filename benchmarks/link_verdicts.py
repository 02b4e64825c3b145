"""The CPU time of a verdict on limited links, as a ratio to that on perfect ones in the same run.

python benchmarks/link_verdicts.py
"""

from time import process_time

import numpy as np
from networks import grid
from printing import row, run_studies
from sizes import sized

from dvrft import Scenario
from dvrft.scenario import spec_of
from dvrft_core.analysis.assessment import assess
from dvrft_core.analysis.models import ModelSet
from dvrft_core.loop.controller import tuned_controller
from dvrft_core.loop.links import Impairment
from dvrft_core.scenario.resolve import resolve
from dvrft_core.scenario.topology import Topology

LIMITS = [{}, {"loss": 0.3}, {"loss": 0.8}, {"loss": 0.3, "period": 4}, {"loss": 0.3, "burst": 3}]


def verdicts() -> None:
    """On a 10×10 grid. The gains are fixed, since the time hardly depends on them."""
    network = resolve(spec_of(Scenario(**grid(sized(10, 2)))), None)
    assert network.plant
    full = network.spec.topology("full")
    controllers = [
        tuned_controller(problem, np.array([0.4, 0.2, *[-0.07] * len(problem.incoming)]))
        for problem in network.problems(full).values()
    ]
    row("on every link", "method", "CPU seconds", "times perfect links")
    times = []
    for keys in LIMITS:
        topology, start = Topology("", dict.fromkeys(full.links, Impairment(**keys))), process_time()
        found = assess(ModelSet(network, [network.plant]), controllers, topology).on_links
        assert found and found.h2
        times.append(process_time() - start)
        row(keys or "nothing", found.method, times[-1], times[-1] / times[0])


if __name__ == "__main__":
    run_studies([verdicts])
