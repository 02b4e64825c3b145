"""The shortest period that the paper's nine nodes hold on the wall clock, and what a stopped node costs.

python benchmarks/wall_clock.py [periods] [stopped_node]
"""

import logging
import threading
import time

import numpy as np
import psutil
from printing import row, run_studies
from sizes import cases, sized

import dvrft
from coordinator.progress import logger
from dvrft_core.analysis.response import Timing


def on_the_clock(period: float, samples: int) -> tuple[Timing, float]:
    """With the share of messages that were late or lost."""
    changes = {"clock": "wall", "speed": 1 / period, "samples": samples}
    result = dvrft.run(dvrft.Scenario.load("paper-nine").changed({"closed_loop": changes}))
    assert result.closed_loop
    assert result.closed_loop.timing
    return result.closed_loop.timing, float(np.mean([delays != 0 for delays in result.arrivals.values()]))


def periods() -> None:
    row("period, ms", "mean period", "longest", "inputs that overran", "messages late or lost")
    for period in cases((20, 10, 5, 4, 3, 2, 1)):
        timing, late = on_the_clock(period / 1000, sized(2000, 50))
        means = 1000 * timing.mean_period, 1000 * timing.longest_period
        row(period, *means, f"{timing.share_of_overruns:.2%}", f"{late:.2%}")


class _Stopper(logging.Handler):
    """Stops node 5 for a second, a second into the closed loop."""

    def emit(self, record: logging.LogRecord) -> None:
        if "wall clock" in record.getMessage():
            threading.Timer(1, self._stop).start()

    def _stop(self) -> None:
        (node,) = (child for child in psutil.Process().children(recursive=True) if child.name() == "node 5")
        node.suspend()
        time.sleep(1)
        node.resume()


def stopped_node() -> None:
    logger.addHandler(_Stopper())
    logger.setLevel(logging.INFO)
    timing, _ = on_the_clock(0.02, 200)
    others = sum(timing.overruns.values()) - timing.overruns["5"]
    row("period, ms", "mean period", "longest", "its overruns", "the others'")
    row(20, 1000 * timing.mean_period, 1000 * timing.longest_period, timing.overruns["5"], others)


if __name__ == "__main__":
    run_studies([periods, stopped_node])
