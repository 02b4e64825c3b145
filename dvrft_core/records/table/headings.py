"""Column names and their units."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

_SECONDS_PER_UNIT = {
    spelling: seconds
    for seconds, spellings in {
        1e-9: "ns nsec nsecs nanosec nanoseconds",
        1e-6: "us μs usec usecs micros microsecond microseconds",
        1e-3: "ms msec msecs millis millisecond milliseconds",
        1.0: "s sec secs sek second seconds sekunden seg segundos secondes",
        60.0: "min mins minute minutes minuten minutos",
        3600.0: "h hr hrs hour hours",
        86400.0: "d day days",
    }.items()
    for spelling in spellings.split()
}
_OTHER_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[%°/].*|-|deg ?[cfk]?|[mk]?(v|a|w|m|g|n|l|pa|bar|hz)|c|k|cm|nm|rpm|rad|psi|pu"
    r"|pct|percent|volts?|ts|(hh:)?mm:ss.*"
)
_BRACKETED_UNIT = re.compile(r"(.*\S)\s*[(\[{]([^(\[{]*)[)\]}]")
_TIME_NAME = re.compile(
    r"t|tout|x_value|.*(\b|_)(time|time[ _]?stamp|date(and)?time|epoch|elapsed|uptime"
    r"|zeit(stempel)?|temps|tiempo|tempo|tijd|tid|czas|время|时间|時間|時刻)"
)


@dataclass(frozen=True)
class Heading:
    """What a file says about a column. `name` is empty where there is no header."""

    name: str = ""
    unit_below: str = ""
    aliases: tuple[str, ...] = ()
    # The file itself marks the column as time, in units of `time_unit` seconds.
    is_time: bool = False
    time_unit: float = 1.0
    # No signal of the plant, though it can be read: a simulator's inner variable, a long table's own column.
    is_internal: bool = False

    def parts(self) -> tuple[str, str]:
        """The folded name without its unit, and the unit: from `T (ms)`, `T_ms`, `T/ms` or a row of units."""
        name = fold(self.name)
        if match := _BRACKETED_UNIT.fullmatch(name):
            return match[1], match[2].strip()
        if (match := re.fullmatch(r"(.+?)(?: in |[ _/,]+)([^\W_]+)", name)) and match[2] in _SECONDS_PER_UNIT:
            return match[1], match[2]
        return name, fold(self.unit_below).strip("()[]- ")

    def unit(self) -> str:
        """Empty if there is none. The 2 of M(2) is no unit."""
        return "" if (unit := self.parts()[1]).isdigit() else unit

    def seconds_per_unit(self) -> float | None:
        stem, unit = self.parts()
        if self.is_time:
            return self.time_unit
        return _SECONDS_PER_UNIT.get(unit or (stem if len(stem) > 1 else ""))

    def names_time(self) -> bool:
        stem, unit = self.parts()
        if self.is_time:
            return True
        if stem == "t":  # As often a temperature.
            return unit in _SECONDS_PER_UNIT or (not unit and self.name.strip() == "t")
        return _TIME_NAME.fullmatch(stem) is not None or (len(stem) > 2 and stem in _SECONDS_PER_UNIT)


def seconds_in(unit: str) -> float | None:
    return _SECONDS_PER_UNIT.get(fold(unit))


def fold(name: str) -> str:
    """A name without the differences that the eye passes over: letter case, spaces, Unicode forms."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("\u200b", "").split())


def looks_like_units(row: Sequence[str]) -> bool:
    cells = [fold(cell) for cell in row if cell.strip()]
    units = sum(cell in _SECONDS_PER_UNIT or _OTHER_UNIT.fullmatch(cell) is not None for cell in cells)
    return 2 * units >= len(cells)
