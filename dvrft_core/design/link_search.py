"""The best choice of each size, for a score that is slow to evaluate and nearly additive.

Each item is left out, which is level 0, or taken at one of several levels, of which the higher are larger.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import product

Choice = tuple[int, ...]
"""The level of each item."""

_Move = tuple[int, int]
"""An item, and its new level."""

Weights = Sequence[Sequence[float]]
"""For each item, a number for each level, which a choice adds up."""

UNSTABLE = 1e30
"""Scores from here up mark an unstable loop; among them, lower is still better."""

_SWAP_ROUNDS, _GROWN = 3, 2
"""Few, since every round and every further move costs scores."""


class FrontSearch:
    """Remembers every score, and for each size the best choice seen that is `allowed` and `passes`.

    `allowed` must be cheap. `passes` may be slow: it is asked only of a choice that would be the best.
    `required` are the items that cannot be left out.
    """

    def __init__(
        self,
        sizes: Weights,
        score: Callable[[Choice], float],
        required: Iterable[int] = (),
        allowed: Callable[[Choice], bool] = lambda choice: True,
        passes: Callable[[Choice], bool] = lambda choice: True,
    ) -> None:
        self._sizes, self._score, self._allowed, self._passes = sizes, score, allowed, passes
        needed = set(required)
        self._levels = [range(item in needed, len(own)) for item, own in enumerate(sizes)]
        self.least, self.most = (tuple(levels[end] for levels in self._levels) for end in (0, -1))
        self.scores: dict[Choice, float] = {}
        self.best: dict[float, Choice] = {}
        self._leaders: dict[float, Choice] = {}  # As `best`, whether or not they pass.
        self._savings: dict[tuple[int, int, int], float] = {}

    def size(self, choice: Choice) -> float:
        return sum(own[level] for own, level in zip(self._sizes, choice, strict=True))

    def score(self, choice: Choice) -> float:
        if choice not in self.scores:
            score = self.scores[choice] = self._score(choice)
            size = self.size(choice)

            def beats(holders: dict[float, Choice]) -> bool:
                return size not in holders or score < self.scores[holders[size]]

            if beats(self._leaders) and self._allowed(choice):
                self._leaders[size] = choice
            if beats(self.best) and self._allowed(choice) and self._passes(choice):
                self.best[size] = choice
        return self.scores[choice]

    def grown(self, choice: Choice, size: float) -> list[Choice]:
        """The most promising ways to reach this size in one move, the best first."""
        moves = [
            move
            for move in self._moves(choice, rising=True)
            if self.size(larger := moved(choice, move)) == size and self._allowed(larger)
        ]
        return [moved(choice, move) for move in self._promising(choice, moves, _GROWN, self._sizes)]

    def exhaustive(self) -> None:
        for choice in filter(self._allowed, product(*self._levels)):
            self.score(choice)

    def greedy(self, breadth: int, prices: Weights | None = None) -> None:
        """Raise levels one by one, then lower them one by one, then try swaps at each size.

        Moves are ranked by what they save for their size and, if `prices` bound the choice, for their price.
        Each step looks again at only the `breadth` moves that were last found the most promising.
        """
        measures = [self._sizes, *([prices] if prices else [])]
        for weights in measures:
            self._walk(self.least, breadth, weights, rising=True)
            self._walk(self.most, breadth, weights, rising=False)
        swapped: set[Choice] = set()
        for _ in range(_SWAP_ROUNDS):
            for size in sorted(self._leaders):
                for choice in (self._leaders[size], self.best.get(size)):
                    if choice is not None and choice not in swapped:
                        swapped.add(choice)
                        for weights in measures:
                            self._swap(choice, breadth, weights)

    def _walk(self, choice: Choice, breadth: int, weights: Weights, rising: bool) -> None:
        was_unstable = None
        while True:
            is_unstable = self.score(choice) >= UNSTABLE
            moves = self._moves(choice, rising)
            moves = [move for move in moves if not rising or self._allowed(moved(choice, move))]
            if not moves:
                return
            # What a move saved says nothing once stability has come or gone.
            count = breadth if is_unstable == was_unstable else len(moves)
            choice = moved(choice, self._promising(choice, moves, count, weights)[0])
            was_unstable = is_unstable

    def _swap(self, choice: Choice, breadth: int, weights: Weights) -> None:
        ups, downs = (
            self._promising(choice, self._moves(choice, rising), breadth, weights)[: 1 + breadth // 2]
            for rising in (True, False)
        )
        # Only the swaps whose two halves score best are worth a score of their own.
        pairs = sorted(product(ups, downs), key=lambda pair: sum(self.score(moved(choice, m)) for m in pair))
        swaps = (moved(moved(choice, up), down) for up, down in pairs if up[0] != down[0])
        for swap in list(filter(self._allowed, swaps))[: 2 * breadth]:
            self.score(swap)

    def _moves(self, choice: Choice, rising: bool) -> list[_Move]:
        return [
            (item, level)
            for item, (now, levels) in enumerate(zip(choice, self._levels, strict=True))
            for level in levels
            if (level > now if rising else level < now)
        ]

    def _promising(self, choice: Choice, moves: list[_Move], count: int, weights: Weights) -> list[_Move]:
        """Of moves in one direction, the best first: by what they save, or lose, for their weight."""

        def key(move: _Move) -> tuple[int, int, int]:
            item, level = move
            return item, min(level, choice[item]), max(level, choice[item])

        def regret(move: _Move) -> float:
            item, low, high = key(move)
            worth = self._savings[item, low, high] / max(weights[item][high] - weights[item][low], 1e-9)
            return -worth if move[1] == high else worth

        tried = sorted((move for move in moves if key(move) in self._savings), key=regret)[:count]
        tried += [move for move in moves if key(move) not in self._savings]
        for move in tried:
            item, low, high = key(move)
            saving = self.score(moved(choice, (item, low))) - self.score(moved(choice, (item, high)))
            self._savings[item, low, high] = saving
        return sorted(tried, key=regret)


def moved(choice: Choice, move: _Move) -> Choice:
    item, level = move
    return (*choice[:item], level, *choice[item + 1 :])
