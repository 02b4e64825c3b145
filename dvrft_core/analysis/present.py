"""Today's tuning, from the nodes' `present` keys, as a controller that can be judged like the new one."""

import numpy as np

from dvrft_core.analysis.performance.loop import Controller
from dvrft_core.loop.controller import tuned_controller
from dvrft_core.scenario import functions
from dvrft_core.scenario.network import Network
from dvrft_core.vrft.problem import NodeProblem


def present_controller(network: Network) -> Controller:
    """It uses no links. A node without the key is in manual: its input is held."""
    problems, rho = {}, {}
    for i, keys in network.spec.nodes.items():
        now = keys.present
        basis = functions.basis("pidf", network.sample_time, now.filter_time if now else 0.0, "present")
        problems[i] = NodeProblem(i, network.nodes[i].T, basis, {}, {}, False, network.settings)
        rho[i] = np.array(now.gains if now else (0.0, 0.0, 0.0))
    blocks = {i: tuned_controller(problem, rho[i]) for i, problem in problems.items()}
    return Controller(problems, rho, blocks, links={}, filters={})
