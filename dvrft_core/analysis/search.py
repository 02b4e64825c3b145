"""The best subset of each size, for a cost that is dear to evaluate and nearly additive."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import combinations
from typing import Generic, TypeVar

Item = TypeVar("Item", bound=Hashable)

UNSTABLE = 1e30
"""Costs from here up mark an unstable loop; among them, lower is still better."""

_SWAP_ROUNDS = 3


class SubsetSearch(Generic[Item]):
    """Remembers every cost, and the best subset seen of each size."""

    def __init__(self, items: Sequence[Item], cost: Callable[[frozenset[Item]], float]) -> None:
        self._items, self._cost = items, cost
        self.costs: dict[frozenset[Item], float] = {}
        self.best: dict[int, frozenset[Item]] = {}
        self._worth: dict[Item, float] = {}

    def cost(self, subset: frozenset[Item]) -> float:
        if subset not in self.costs:
            self.costs[subset] = self._cost(subset)
            if self.costs[subset] < self.costs[self.best.setdefault(len(subset), subset)]:
                self.best[len(subset)] = subset
        return self.costs[subset]

    def exhaustive(self) -> None:
        for size in range(len(self._items) + 1):
            for subset in combinations(self._items, size):
                self.cost(frozenset(subset))

    def greedy(self, breadth: int) -> None:
        """Add items one by one, then drop them one by one, then try swaps at each size.

        Each step looks again at only the `breadth` items that were last found the most promising.
        """
        self._walk(frozenset(), breadth, adding=True)
        self._walk(frozenset(self._items), breadth, adding=False)
        for size in range(1, len(self._items)):
            for _ in range(_SWAP_ROUNDS):
                if not self._swap(size, breadth):
                    break

    def _walk(self, subset: frozenset[Item], breadth: int, adding: bool) -> None:
        was_unstable = None
        for _ in self._items:
            is_unstable = self.cost(subset) >= UNSTABLE
            # What an item was worth says nothing once stability has come or gone.
            count = breadth if is_unstable == was_unstable else len(self._items)
            subset ^= {self._promising(subset, count, adding)[0]}
            was_unstable = is_unstable
        self.cost(subset)

    def _swap(self, size: int, breadth: int) -> bool:
        subset = self.best[size]
        joiners, leavers = (
            self._promising(subset, breadth, adding)[: 1 + breadth // 2] for adding in (True, False)
        )
        for joiner in joiners:
            for leaver in leavers:
                self.cost(subset ^ {joiner, leaver})
        return self.best[size] != subset

    def _promising(self, subset: frozenset[Item], count: int, adding: bool) -> list[Item]:
        """Items to add or to drop, the best first."""

        def ranked(items: Iterable[Item]) -> list[Item]:
            return sorted(items, key=lambda item: self._worth.get(item, 0.0), reverse=adding)

        candidates = ranked(item for item in self._items if (item in subset) != adding)[:count]
        for item in candidates:
            self._worth[item] = self.cost(subset - {item}) - self.cost(subset | {item})
        return sorted(candidates, key=lambda item: self.cost(subset ^ {item}))
