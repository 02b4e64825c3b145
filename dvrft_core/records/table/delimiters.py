"""Where the delimiters of a text are, found without visiting each of them."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.intp]
Words = NDArray[np.uint64]

# Small enough for a block's mask to stay in the processor's cache.
_BLOCK = 1 << 17
_ONE = np.uint64(1)


class DelimiterIndex:
    """A bit for each byte of the text, with rank and select on words of 64 bits."""

    def __init__(self, text: bytes, delimiter: int) -> None:
        codes = np.frombuffer(text, np.uint8)
        self._words = np.zeros(len(codes) // 64 + 1, "<u8")
        self._before = np.zeros(len(self._words) + 1, np.intp)
        for start in range(0, len(codes), _BLOCK):
            bits = np.packbits(codes[start : start + _BLOCK] == delimiter, bitorder="little")
            self._words.view(np.uint8)[start // 8 : start // 8 + len(bits)] = bits
        np.cumsum(_count_bits(self._words), out=self._before[1:])
        self._selected = 0

    def rank(self, offsets: Indices) -> Indices:
        """How many delimiters lie before each offset."""
        word, bit = np.divmod(offsets, 64)
        return self._before[word] + _count_bits(self._words[word] & _lowest_bits(bit))

    def select(self, ranks: Indices) -> Indices:
        """The offset of the delimiter that has this many before it."""
        self._selected += len(ranks)
        if self._selected > self._before[-1] / 10:  # By now it is cheaper to list them all.
            return self._offsets[ranks]
        word = np.searchsorted(self._before, ranks, side="right") - 1
        words, within = self._words[word], ranks - self._before[word]
        bit = np.zeros_like(word)
        for stride in (32, 16, 8, 4, 2, 1):
            bit += stride * (_count_bits(words & _lowest_bits(bit + stride)) <= within)
        return 64 * word + bit

    @cached_property
    def _offsets(self) -> Indices:
        return np.flatnonzero(np.unpackbits(self._words.view(np.uint8), bitorder="little").view(bool))


def _lowest_bits(counts: Indices) -> Words:
    return (_ONE << counts.astype(np.uint64)) - _ONE


def _count_bits(words: Words) -> NDArray[np.uint8]:
    if hasattr(np, "bitwise_count"):  # From NumPy 2.
        return np.bitwise_count(words)
    return np.unpackbits(words.view(np.uint8)).reshape(-1, 64).sum(axis=1, dtype=np.uint8)
