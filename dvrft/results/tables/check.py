"""The tables of a check."""

from dvrft.results.cells import Cell, Table, yes_or_no
from dvrft.results.fields import Coefficients
from dvrft.results.model import CheckData
from dvrft_core.vrft.terms import by_term

_MOST_COEFFICIENTS = 24


def check_tables(result: CheckData) -> dict[str, Table]:
    return {"ideal": _ideal(result), "conditions": _conditions(result)}


def _ideal(result: CheckData) -> Table:
    rows: list[list[Cell]] = [
        [name, str(term), _fraction(f)]
        for name, node in result.nodes.items()
        for term, f in by_term(node).items()
    ]
    return Table("The ideal controller", ["node", "term", "transfer function"], rows)


def _conditions(result: CheckData) -> Table:
    rows: list[list[Cell]] = [[name, yes_or_no(holds)] for name, holds in result.conditions.items()]
    return Table("Conditions", ["condition", "holds"], rows)


def _fraction(function: Coefficients) -> str:
    """As a scenario would spell it, if that fits in a few lines."""
    if sum(map(bool, function.num + function.den)) > _MOST_COEFFICIENTS:
        return f"of order {max(len(function.num), len(function.den)) - 1}; --json gives the coefficients"
    num, den = _polynomial(function.num), _polynomial(function.den)
    return num if den == "1" else "/".join(f"({side})" if " " in side else side for side in (num, den))


def _polynomial(coefficients: list[float]) -> str:
    terms = []
    for power, coefficient in reversed(list(enumerate(reversed(coefficients)))):
        if coefficient:
            term = f"{coefficient:.6g}" + ("", "*q", f"*q^{power}")[min(power, 2)]
            terms.append(term.removeprefix("1*"))
    return " + ".join(terms).replace("+ -", "- ") or "0"
