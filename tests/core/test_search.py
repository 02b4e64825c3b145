"""The greedy search against trying everything, on scores that are nearly additive."""

import numpy as np
import pytest

from dvrft_core.design.link_search import FrontSearch


def problem(seed, items, levels):
    """Each item removes a share of its own error, more at a higher level, and pairs interact."""
    random = np.random.default_rng(seed)
    errors, together = random.uniform(0.1, 1, items) ** 3, random.uniform(0, 0.01, (items, items))
    left = np.hstack([np.ones((items, 1)), -np.sort(-random.uniform(0, 1, (items, levels)))])

    def score(choice):
        shares = left[range(items), choice]
        return 0.05 + errors @ shares + shares @ together @ shares

    sizes = [[0, *(2**level for level in range(levels))]] * items
    return sizes, score, [[0, *[price] * levels] for price in random.uniform(0.3, 3, items)]


def within(search, size):
    return min(search.scores[choice] for own, choice in search.best.items() if own <= size)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("items", "levels", "budget"), [(11, 1, None), (11, 1, 6), (6, 3, None), (6, 3, 6)])
def test_the_greedy_front_is_near_the_true_one(seed, items, levels, budget):
    sizes, score, prices = problem(seed, items, levels)

    def allowed(choice):
        return budget is None or sum(own[k] for own, k in zip(prices, choice, strict=True)) <= budget

    greedy, everything = (FrontSearch(sizes, score, allowed=allowed) for _ in range(2))
    greedy.greedy(12, budget and prices)
    everything.exhaustive()
    assert len(greedy.scores) < (levels + 1) ** items / 2
    assert all(map(allowed, greedy.best.values()))
    for size in everything.best:
        assert within(greedy, size) <= 1.03 * within(everything, size)
