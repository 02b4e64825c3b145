"""From a time column to seconds."""

import contextlib
import math
import re
from datetime import UTC, datetime

import numpy as np

from dvrft_core.arrays import Array
from dvrft_core.errors import InputError
from dvrft_core.records.source import Source
from dvrft_core.records.table.cells import DURATION, STAMP, is_date, quoted
from dvrft_core.records.table.columns import RawColumn
from dvrft_core.records.table.headings import seconds_in
from dvrft_core.records.table.numerals import to_numbers
from dvrft_core.records.time.steps import usual_interval

_DAY = 86400.0
_EPOCH = datetime(1970, 1, 1)
_EPOCH_UTC = _EPOCH.replace(tzinfo=UTC)
# Dates with their punctuation turned into spaces. Day first comes before month first.
_DATE_FORMATS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y"),
    *("%d %b %Y", "%d %B %Y", "%d %b %y", "%b %d %Y", "%B %d %Y"),
)
# Values of `time_format` that only settle the order, with the formats that each rules out.
_ORDERS = {"day first": "%m", "month first": "%d %m"}
_USUAL_STEPS = (
    0.1,
    0.2,
    0.25,
    0.5,
    1,
    2,
    3,
    4,
    5,
    6,
    10,
    12,
    15,
    20,
    30,
    60,
    120,
    180,
    300,
    600,
    900,
    1800,
    3600,
)
_DIGIT = re.compile(r"\d")
_GIVE_FORMAT = 'give `time_format`, such as "%d/%m/%Y %H:%M:%S"'


def to_seconds(series: RawColumn, source: Source) -> tuple[Array, list[str]]:
    """Seconds and warnings. Dates count from 1970, and are taken as UTC unless they state a zone."""
    if holds_stamps(series) or (isinstance(series.cells, list) and "%" in (source.time_format or "")):
        if (options := (source.time_format, source.gaps)) not in series.readings:
            series.readings[options] = _stamps(series, source)
        seconds, warnings = series.readings[options]
    else:
        values = to_numbers(series, source.decimal, allow_words=source.gaps == "interpolate")
        scale = stated_unit(source) or series.heading.seconds_per_unit()
        with np.errstate(over="ignore"):
            seconds, warnings = (values * scale, []) if scale else (values, _doubts_on_unit(series, values))
    return seconds if series.fractions is None else seconds + series.fractions, warnings


def holds_stamps(series: RawColumn) -> bool:
    """Dates or times of day, as against numbers."""
    cells = series.cells
    return isinstance(cells, list) and any(
        ":" in cell or is_date(cell) for cell in (cells[0], cells[len(cells) // 2])
    )


def counts_from_1970(seconds: float) -> bool:
    return bool(3e8 < seconds < 5e9)


def apparent_unit(values: Array) -> str | None:
    """The unit of bare numbers that count from a well-known day, and are not seconds."""
    values = values[np.abs(values) < 1e20]
    steps = np.abs(np.diff(values))
    if not (steps := steps[steps > 0]).size or values.min() < 0:
        return None
    for unit in ("ms", "us", "ns"):
        if counts_from_1970(values[0] * (seconds_in(unit) or 1)):
            return unit
    # Excel counts days from 1900, and MATLAB from the year 0. A step in seconds would be a round number.
    step = usual_interval(steps)
    is_round_day = any(math.isclose(step * _DAY, usual, rel_tol=0.005) for usual in _USUAL_STEPS)
    is_round = math.isclose(step, float(f"{step:.2g}"), rel_tol=1e-4)
    if 2e4 < values[0] < 8e4 or 7e5 < values[0] < 8e5:
        return "days" if not is_round and (step < 1e-3 or is_round_day) else None
    return "days" if is_round_day and step < 1e-3 and not is_round and 0 < values[0] < 1e5 else None


def stated_unit(source: Source) -> float | None:
    unit = source.time_unit
    scale = seconds_in(unit) if isinstance(unit, str) else unit
    if unit is not None and not (scale and scale > 0):
        raise InputError(f'{source.origin}: `time_unit` is {unit!r}; give one such as "ms", or its seconds.')
    return scale


def _doubts_on_unit(series: RawColumn, values: Array) -> list[str]:
    if unit := series.heading.unit():
        doubt, cure = f"has the unknown unit {quoted(unit)}", "`time_unit` to the seconds in one"
    elif unit := apparent_unit(values) or "":
        since = ", as Excel and MATLAB do" if unit == "days" else " since 1970"
        doubt, cure = f"seems to count {unit}{since}", f'time_unit = "{unit}"'
    else:
        return []
    return [series.warning(0, "unit of time", doubt=doubt, cure=cure)]


def _stamps(series: RawColumn, source: Source) -> tuple[Array, list[str]]:
    """An empty cell gives NaN, and so does a word if gaps are to be filled."""
    assert isinstance(series.cells, list)
    cells = list(map(str.strip, series.cells))
    rows = np.flatnonzero(
        list(map(bool, map(_DIGIT.search, cells) if source.gaps == "interpolate" else cells))
    )
    seconds = np.full(len(cells), np.nan)
    if not rows.size:
        return seconds, []
    if len(rows) < len(cells):
        series, cells = series.take(rows), [cells[row] for row in rows.tolist()]
    warnings: list[str] = []
    if source.time_format not in (None, *_ORDERS):
        seconds[rows] = _formatted(series, cells, source.time_format or "")
        return seconds, warnings
    try:
        seconds[rows] = [_since_epoch(datetime.fromisoformat(cell)) for cell in cells]
    except ValueError:
        seconds[rows], warnings = _free_form(series, cells, _ORDERS.get(source.time_format or "", ""))
    return seconds, warnings


def _since_epoch(moment: datetime) -> float:
    return (moment - (_EPOCH_UTC if moment.tzinfo else _EPOCH)).total_seconds()


def _formatted(series: RawColumn, cells: list[str], time_format: str) -> Array:
    seconds = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            moment = datetime.strptime(cell.strip(), time_format)
        except (ValueError, re.error):
            raise series.error(
                row,
                f"holds {quoted(cell)}, which does not fit {time_format!r}",
                "correct it or `time_format`",
            ) from None
        seconds[row] = _since_epoch(moment)
    if re.search("%[djcx]", time_format):
        return seconds
    clock = seconds - _since_epoch(datetime(1900, 1, 1))  # The date that strptime assumes.
    return _unwrapped(clock, has_hours=not time_format.startswith("%M"))


def _free_form(series: RawColumn, cells: list[str], ruled_out: str) -> tuple[Array, list[str]]:
    dates: list[str] = []
    clock = np.empty(len(cells))
    for row, cell in enumerate(cells):
        duration = DURATION.fullmatch(cell) if "day" in cell else None
        stamp = STAMP.fullmatch(duration["clock"] if duration else cell)
        if stamp is None or (dates and bool(stamp["date"]) != bool(dates[0])):
            raise series.error(row, f"holds {quoted(cell)}, which is no known time stamp", _GIVE_FORMAT)
        if not any(stamp.group("date", "seconds", "fraction", "half")):
            raise series.error(
                row, f"holds {quoted(cell)}, which is ambiguous", 'set `time_format` to "%H:%M" or "%M:%S"'
            )
        dates.append(stamp["date"] or "")
        clock[row] = _clock_seconds(stamp) if stamp["clock"] else 0.0
        clock[row] += _DAY * int(duration["days"]) if duration else 0.0
    if not dates[0]:
        return _unwrapped(clock, has_hours=cells[0].count(":") > 1 or clock.max() >= 3600), []
    midnights, warnings = _midnights(series, dates, ruled_out)
    return midnights + clock, warnings


def _clock_seconds(stamp: re.Match[str]) -> float:
    hours, minutes, seconds = int(stamp["hours"]), int(stamp["minutes"]), int(stamp["seconds"] or 0)
    fraction = float("0." + stamp["fraction"][1:]) if stamp["fraction"] else 0.0
    if stamp["fraction"] and not stamp["seconds"]:  # Excel's mm:ss.0
        hours, minutes, seconds = 0, hours, minutes
    if half := stamp["half"]:
        hours = hours % 12 + (12 if half.lower() == "pm" else 0)
    if zone := stamp["zone"]:
        hours -= int(zone[:3])
        minutes -= int(zone[0] + (zone[3:].lstrip(":") or "0"))
    return 3600 * hours + 60 * minutes + seconds + fraction


def _unwrapped(clock: Array, has_hours: bool) -> Array:
    """A clock starts again from zero each night, or each hour if it shows none. Rows may also run back."""
    period = _DAY if has_hours else 3600.0
    jumps = np.diff(clock, prepend=clock[0])
    turns = np.cumsum((jumps < -period / 2).astype(int) - ((jumps > 0.75 * period) & (jumps < period)))
    return clock + period * (turns - turns.min())


def _midnights(series: RawColumn, dates: list[str], ruled_out: str) -> tuple[Array, list[str]]:
    """The start of each row's day, by the one order of day and month that suits the whole column."""
    distinct = list(dict.fromkeys(dates))
    ruled_out = ruled_out or ("%m" if "." in dates[0] else "")
    formats = [form for form in _DATE_FORMATS if not (ruled_out and form.startswith(ruled_out))]
    attempts = [_read_dates(distinct, form) for form in formats]
    readings = [attempt for attempt in attempts if len(attempt) == len(distinct)]
    if not readings:
        date = distinct[max(map(len, attempts))]
        raise series.error(dates.index(date), f"holds {quoted(date)}, which is no known date", _GIVE_FORMAT)

    warnings = []
    if any(reading != readings[0] for reading in readings):
        doubt = f"holds {quoted(dates[0])}, where the day or the month may come first"
        if len(distinct) > 1:
            raise series.error(0, f"{doubt}", 'set `time_format` to "day first" or "month first"')
        warnings.append(series.warning(0, "day or month", doubt=doubt))
    midnight = dict(zip(distinct, readings[0], strict=True))
    return np.array([midnight[date] for date in dates]), warnings


def _read_dates(dates: list[str], form: str) -> list[float]:
    """As many of the dates as fit the format, from the first."""
    seconds = []
    with contextlib.suppress(ValueError):
        for date in dates:
            seconds.append(_since_epoch(datetime.strptime(re.sub(r"[-/., ]+", " ", date), form)))
    return seconds
