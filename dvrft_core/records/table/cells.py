"""What a cell of text looks like. These tests find a table's structure; they convert nothing."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property, lru_cache

_MISSING = re.compile(
    r"|[-–—?.*]+|#+|[+-]?(nan|inf|infinity)|nat|n/?a|n\.a\.|null|none|bad|err|error|missing"
    r"|#(n/a|nv|div/0!|value!|ref!|num!|name\?|null!)"
    # The status words of historians and loggers, so that a first row of them is not taken for a header.
    r"|(i/o )?timeout|bad[ _]?(input|data|value|quality)|no ?(data|sample|result)|pt created"
    r"|(comm|calc|i/o|sensor) ?fail(ed|ure)?|scan off|intf shut|shutdown|not connect(ed)?"
    r"|(over|under) ?range|unavailable|ovf",
    re.IGNORECASE,
)
# By decimal mark. The other mark, a space or an apostrophe may separate the thousands.
OTHER_MARK = {".": ",", ",": "."}
SPACERS = " \u00a0\u202f'’"
NUMERAL = {
    mark: re.compile(
        rf"[-+−]?([1-9]\d{{0,2}}([{other}{SPACERS}]\d{{3}})+|\d+|(?=[{mark}]\d))([{mark}]\d*)?([eEdD][-+−]?\d+)?"
    )
    for mark, other in OTHER_MARK.items()
}
# Most cells are settled by this, at a fraction of the cost of the forms above.
_PLAIN_NUMERAL = re.compile(r"-?\d+\.?\d*(?:[eE][-+]?\d+)?")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_ACCOUNTING_NEGATIVE = re.compile(r"\(\s*([\d.,][^()]*)\)|([\d.,].*\d[.,]?|\d)\s*[-−]")
# Only units that take no prefix, so that dropping them cannot mix scales.
_UNIT = re.compile(r"(?<=\d)\s?(%|[°º][CF]?|℃)$")
_DATE = (
    r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
    r"|\d\d?[-/. ]+[a-z]{3,9}[-/., ]+\d{2,4}"
    r"|[a-z]{3,9}\.? \d\d?,? \d{4}"
)
_CLOCK = (
    r"(?P<hours>\d{1,6}):(?P<minutes>[0-5]?\d)(:(?P<seconds>[0-6]?\d))?(?P<fraction>[.,]\d+)?"
    r"\s*(?P<half>[ap]m)?\s*(z|utc|gmt)?(?P<zone>[-+]\d\d(:?\d\d)?)?"
)
STAMP = re.compile(rf"(?=.)(?P<date>{_DATE})?(?:(?(date)[\st_,]+)(?P<clock>{_CLOCK}))?", re.IGNORECASE)
# Stamps in forms that only `time_format` can read still mark a row as data.
_OTHER_STAMP = re.compile(
    r"(\w{3,9},? ){0,2}\d[\w /.-]*:\d\d[\d:.]*( [\w+:-]+){0,2}|\d{8}[T_ -]\d{6}[\d.]*Z?"
)
# A duration as pandas and Python write it.
DURATION = re.compile(r"(?P<days>\d{1,5}) days?,? (?P<clock>\d\d?:\d\d:\d\d(\.\d+)?)")
_VALUE_FORMS = (*NUMERAL.values(), STAMP, _OTHER_STAMP, DURATION)
_LONGEST_VALUE = 64
_SIGN_OF_COMMA = re.compile(r",|\.\d{3}\.")


class Kind(Enum):
    MISSING = auto()
    VALUE = auto()
    WORD = auto()


@dataclass(frozen=True)
class Context:
    """Cells from all over a file, to settle a decimal mark that one column leaves open."""

    cells: Sequence[str] = ()

    @cached_property
    def hints_at_comma(self) -> bool:
        return _SIGN_OF_COMMA.search("\n".join(self.cells)) is not None

    @cached_property
    def evident_mark(self) -> str | None:
        return first_evident_mark(self.cells)


@lru_cache(maxsize=4096)  # The same sample is examined for the delimiter and then for the header.
def kind_of(cell: str) -> Kind:
    cell = cell.strip()
    if len(cell) > _LONGEST_VALUE:
        return Kind.WORD
    if _PLAIN_NUMERAL.fullmatch(cell):
        return Kind.VALUE
    numeral = as_numeral(cell)
    if any(form.fullmatch(numeral) for form in _VALUE_FORMS):
        return Kind.VALUE
    return Kind.MISSING if is_missing(cell) else Kind.WORD


def as_numeral(cell: str) -> str:
    """In its usual spelling, if it is full-width, has a unit such as %, or is negative as (1.5) or 1.5-."""
    cell = _UNIT.sub("", cell.translate(_FULL_WIDTH).strip())
    negative = _ACCOUNTING_NEGATIVE.fullmatch(cell) if len(cell) <= _LONGEST_VALUE else None
    return f"-{(negative[1] or negative[2]).strip()}" if negative else cell


def first_evident_mark(cells: Iterable[str]) -> str | None:
    for cell in cells:
        if "," in cell or "." in cell:
            marks = [mark for mark, numeral in NUMERAL.items() if numeral.fullmatch(as_numeral(cell))]
            if len(marks) == 1:
                return marks[0]
    return None


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell.strip()) is not None


def has_clock(cell: str) -> bool:
    return ":" in cell and kind_of(cell) is Kind.VALUE


def is_stamp(cell: str) -> bool:
    return has_clock(cell) or is_date(cell)


def is_date(cell: str) -> bool:
    """A date with no time of day."""
    match = STAMP.fullmatch(cell.strip())
    return match is not None and not match["clock"]


def quoted(text: str) -> str:
    """Text from a file, made fit for a one-line message."""
    text = " ".join(text.split())
    return repr(text if len(text) <= 40 else text[:39] + "…")
