"""The shortest period that the paper's nine nodes hold on the wall clock, and what a stopped node costs.

python benchmarks/wall_clock.py [periods] [stopped_node]
"""

import logging
import threading
import time

import numpy as np
import psutil
from printing import row, run_studies

import dvrft
from coordinator.progress import logger


def on_the_clock(period: float, samples: int) -> dvrft.Result:
    changes = {"clock": "wall", "speed": 1 / period, "samples": samples}
    return dvrft.run(dvrft.Scenario.load("paper-nine").changed({"closed_loop": changes}))


def periods() -> None:
    row("period, ms", "mean period", "longest", "inputs that overran", "messages late or lost")
    for period in (20, 10, 5, 4, 3, 2, 1):
        result = on_the_clock(period / 1000, 2000)
        assert result.closed_loop
        assert (timing := result.closed_loop.timing)
        late = np.mean([delays != 0 for delays in result.arrivals.values()])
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
    result = on_the_clock(0.02, 200)
    assert result.closed_loop
    assert (timing := result.closed_loop.timing)
    others = sum(timing.overruns.values()) - timing.overruns["5"]
    row("period, ms", "mean period", "longest", "its overruns", "the others'")
    row(20, 1000 * timing.mean_period, 1000 * timing.longest_period, timing.overruns["5"], others)


if __name__ == "__main__":
    run_studies([periods, stopped_node])
