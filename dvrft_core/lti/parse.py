"""Transfer functions from text such as ``0.4/(q-0.6)`` or ``exp(-3*s)/(10*s+1)``. Nothing is evaluated.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = {"+" | "-"} atom [("^" | "**") signed]
atom    = number | "q" | "z" | "s" | "(" sum ")" | "exp" "(" sum ")"
"""

import math
import re
from collections import defaultdict
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import NoReturn

import numpy as np

from dvrft_core.errors import InputError
from dvrft_core.limits import MAX_DELAY, MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_LENGTH, MAX_ORDER
from dvrft_core.lti.quasi import LONG
from dvrft_core.lti.rational import ZERO, TransferFunction, delay, total
from dvrft_core.lti.roots import split_origin
from dvrft_core.lti.sampling import continuous, zero_order_hold

_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[A-Za-z_]+|\*\*|\S")
_NUMBER = re.compile(r"\.?[0-9]")
_MAX_DEAD_TIMES = 10
_MAX_LONG_SUMS = 4
_S = continuous(1.0, [0j], [], sample_time=1.0)

Terms = dict[float, TransferFunction]
"""A sum of rational functions, each behind its own dead time in samples."""


@lru_cache(maxsize=4096)
def parse(text: str, sample_time: float) -> TransferFunction:
    """The function of q that the text stands for; one in s is sampled with a zero-order hold."""
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise InputError(f"the expression is longer than {MAX_EXPRESSION_LENGTH:,} characters; shorten it")
    parser = _Parser(text, sample_time)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            function = parser.function()
            if not np.isfinite([function.gain, *function.zeros, *function.poles]).all():
                raise OverflowError
    except ZeroDivisionError:
        parser.refuse("divides by zero; correct the denominator")
    except (ArithmeticError, np.linalg.LinAlgError):
        parser.refuse("holds a number too large to work with; rescale it")
    return function


@lru_cache(maxsize=4096)
def parse_in_s(text: str, sample_time: float) -> Terms | None:
    """Text that `parse` accepts, before it is sampled: as functions of x = 1 + s·Ts. None if it is in q."""
    parser = _Parser(text, sample_time)
    return None if parser.is_discrete else parser.terms()


class _Parser:
    def __init__(self, text: str, sample_time: float) -> None:
        self._text = text
        self._tokens = [(m.group(), m.start()) for m in _TOKEN.finditer(text.replace("−", "-"))]
        self._tokens.append(("", len(text)))
        self._position = 0
        self._depth = 0
        words = {token for token, _ in self._tokens}
        self._continuous, self.is_discrete = "s" in words, bool(words & {"q", "z"})
        if self._continuous and self.is_discrete:
            self.refuse("mixes s with q; write it in one of them, with exp(-3*s) for a delay in s")
        self._variable = _S / sample_time if self._continuous else delay(-1)

    def terms(self) -> Terms:
        terms = self._sum()
        self._require_end("")
        return terms

    def function(self) -> TransferFunction:
        terms = self.terms()
        function = self._sampled(terms) if self._continuous else terms[0.0]
        if function.long_poles:
            self._limit_order(function.order)
        return function

    def _sampled(self, terms: Terms) -> TransferFunction:
        for dead_time, function in terms.items():
            if dead_time < 0 or function.relative_degree < 0:
                self.refuse("is not causal; give it at least as many poles as zeros, and no exp(+s)")
            self._limit_order(function.order)
            self._limit_delay(dead_time)
        return self._added([zero_order_hold(function, dead_time) for dead_time, function in terms.items()])

    def refuse(self, reason: str) -> NoReturn:
        shown = self._text if len(self._text) <= 60 else self._text[:57] + "..."
        raise InputError(f"{shown!r} {reason}") from None

    def _sum(self) -> Terms:
        terms = list(self._product().items())
        while self._next in ("+", "-"):
            terms += self._product().items()  # The sign stays with its term.
        return self._collected(terms)

    def _product(self) -> Terms:
        result = self._signed()
        while self._next in ("*", "/"):
            factor = self._signed() if self._take() == "*" else self._raised(self._signed(), -1)
            result = self._collected([(a + b, f * g) for a, f in result.items() for b, g in factor.items()])
        return result

    def _signed(self) -> Terms:
        self._depth += 1
        if self._depth > MAX_EXPRESSION_DEPTH:
            self.refuse(f"nests deeper than {MAX_EXPRESSION_DEPTH} levels; simplify it")
        sign = 1.0
        while self._next in ("+", "-"):
            sign *= -1.0 if self._take() == "-" else 1.0
        terms = self._atom()
        if self._next in ("^", "**"):
            self._take()
            terms = self._raised(terms, self._whole_number(self._signed()))
        self._depth -= 1
        return {dead_time: sign * function for dead_time, function in terms.items()}

    def _atom(self) -> Terms:
        if _NUMBER.match(self._next):
            number = float(self._take())
            if not math.isfinite(number):
                raise OverflowError
            return {0.0: TransferFunction(number)}
        if self._next in ("q", "z", "s"):
            self._take()
            return {0.0: self._variable}
        if self._next == "exp":
            self._take()
            return self._exponential(self._bracketed())
        if self._next != "(":
            self._expected("a number, q, z, s, exp or '('")
        return self._bracketed()

    def _bracketed(self) -> Terms:
        self._require("(")
        terms = self._sum()
        self._require_end(")")
        return terms

    def _exponential(self, argument: Terms) -> Terms:
        exponent = argument.get(0.0, ZERO)
        if list(argument) == [0.0] and exponent.order == 0:
            return {0.0: TransferFunction(math.exp(exponent.gain))}
        if len(argument) > 1 or not self._continuous or replace(exponent, gain=1.0) != _S:
            self.refuse("has an exp that is neither a number nor a dead time; write one as exp(-3*s)")
        return {-exponent.gain: TransferFunction(1.0)}

    def _whole_number(self, terms: Terms) -> int:
        if list(terms) != [0.0] or terms[0.0].order or not terms[0.0].gain.is_integer():
            self.refuse("has a power that is not a whole number; correct it")
        return int(terms[0.0].gain)

    def _raised(self, terms: Terms, power: int) -> Terms:
        if len(terms) > 1:
            self.refuse("divides by, or takes a power of, a sum of dead times; multiply it out")
        [(dead_time, function)] = terms.items()
        self._limit_size(function, abs(power))
        if function.order == 0:
            return {dead_time * power + 0.0: TransferFunction(function.gain**power)}
        return {dead_time * power + 0.0: function**power}

    def _collected(self, terms: list[tuple[float, TransferFunction]]) -> Terms:
        groups = defaultdict(list)
        for dead_time, function in terms:
            groups[dead_time].append(function)
        if len(groups) > _MAX_DEAD_TIMES:
            self.refuse(f"has more than {_MAX_DEAD_TIMES} different dead times; simplify it")
        return {dead_time: self._added(group) for dead_time, group in groups.items()}

    def _added(self, functions: list[TransferFunction]) -> TransferFunction:
        for function in functions:
            self._limit_size(function)
        self._limit_order(len({pole for function in functions for pole in function.poles if pole}))
        # Delays a few samples apart merge into one polynomial; those far apart stay terms of their own.
        lags = sorted({part.relative_degree for function in functions for part in function.parts()})
        gaps = [later - earlier for earlier, later in pairwise(lags)]
        self._limit_order(sum(gap for gap in gaps if gap <= LONG))
        if sum(gaps) > MAX_ORDER and sum(gap > LONG for gap in gaps) >= _MAX_DEAD_TIMES:
            self.refuse(f"has more than {_MAX_DEAD_TIMES} different dead times; simplify it")
        summed = total(functions)
        self._limit_size(summed)
        spread = sum(factor.degree for factor in summed.long_zeros + summed.long_poles)
        return summed.factored() if spread <= MAX_ORDER else summed

    def _limit_size(self, function: TransferFunction, power: int = 1) -> None:
        """Of the function to this power."""
        for roots in (function.zeros, function.poles):
            others, at_origin = split_origin(roots)
            self._limit_order(len(others) * power)
            self._limit_delay(at_origin * power)
        factors = function.long_zeros + function.long_poles
        self._limit_delay(sum(factor.degree for factor in factors) * power)
        if len(factors) * power > _MAX_LONG_SUMS:
            self.refuse("multiplies too many sums of dead times; multiply it out")

    def _limit_order(self, order: int) -> None:
        if order > MAX_ORDER:
            self.refuse(f"has an order above {MAX_ORDER}; simplify it, and write a dead time as one factor")

    def _limit_delay(self, samples: float) -> None:
        if samples > MAX_DELAY:
            self.refuse(f"has a delay or an order above {MAX_DELAY:,} samples; sample more slowly")

    @property
    def _next(self) -> str:
        return self._tokens[self._position][0]

    def _take(self) -> str:
        self._position += 1
        return self._tokens[self._position - 1][0]

    def _require_end(self, token: str) -> None:
        if self._next not in (token, ""):
            self._expected("an operator (write a product as 2*q and a decimal as 0.5)")
        self._require(token)

    def _require(self, token: str) -> None:
        if self._next != token:
            self._expected(repr(token))
        self._take()

    def _expected(self, what: str) -> NoReturn:
        token, offset = self._tokens[self._position]
        found = f"has {token[:20]!r} at character {offset + 1}" if token else "ends"
        self.refuse(f"{found} where it needs {what}")
