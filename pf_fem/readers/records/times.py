"""A table's time axis: which columns hold it, and where it lies against the run's time 0."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pf_fem.readers.records.dates import COMPACT, fixed_zone, localise, parse_dates
from pf_fem.readers.records.keys import RecordFile, parse_time_unit, parse_zone
from pf_fem.readers.records.layout import Layout
from pf_fem.readers.records.numbers import read_numbers
from pf_fem.readers.records.parts import join_parts, part_named
from pf_fem.readers.records.spelling import (
    NUMBER,
    TIME_NAME,
    ZONE_HOURS,
    fold,
    has_digit,
    is_value,
    kind_of,
    stem,
)
from pf_fem.readers.records.texts import Texts
from pf_fem.support.errors import InputError, suggest
from pf_fem.support.units import SECONDS_IN, YEAR, format_duration

_ZONE = re.compile(r"(?<![A-Z])(?:UTC|GMT)(?: ?[+-]\d\d?(?::?\d\d)?)?(?![A-Z])", re.I)
_ZONE_NAME = re.compile(rf"(?<![A-Za-z/])(?:{'|'.join(ZONE_HOURS)})(?![A-Za-z/])")
_ORIGIN = re.compile(r"(?<![a-z])(?:since|after|from)[ _:]+([^()\[\]\n]*\d{4}[^()\[\]\n]*)", re.I)
_OF_EXTREME = re.compile(r"tmx|tmn|max|min(?!ute)|peak", re.I)
_CLOCKS = ("time", "hour", "zeit", "uhrzeit", "heure", "hora")
_DAYS = (("year", "month", "day"), ("year", "day of year"), ("year", "month"), ("year", "day"))
_DIGITS = b"0123456789"
_LONGEST = 1e7 * YEAR


def find_time_columns(layout: Layout, source: RecordFile) -> list[int]:
    """The columns that together give the time."""
    if source.time is not None:
        return [layout.find(column, "time") for column in source.time]
    parts = {part: index for index, name in enumerate(layout.names) if (part := part_named(name))}
    clock = [index for index, kind in enumerate(layout.kinds) if kind == "clock"][:1]
    clock = clock or [parts[part] for part in ("hour", "minute", "second") if part in parts]
    found = [index for index, kind in enumerate(layout.kinds) if kind == "date"]
    if len(found) > 1:  # Loggers also note when the day's extremes fell.
        found = [i for i in found if not _OF_EXTREME.search(_heading(layout, i))] or found
    if not found:
        for day in _DAYS:
            if parts.keys() >= set(day):
                return [parts[part] for part in day] + clock
        found = [index for index, name in enumerate(layout.names) if _names_time(name)]
        found = [index for index in found if index not in clock] or found
    if not found and (source.time_unit or source.date_format):
        found = [next(index for index, kind in enumerate(layout.kinds) if kind != "empty")]
    if len(found) != 1:
        names = [
            layout.names[index] or str(index + 1) for index in found or range(len(layout.names))
        ]
        problem = f"{'several columns' if found else 'no column'} may hold the time."
        raise InputError(f"{problem} Set time. {suggest('', names)}", key="time")
    if any(":" in cell for cell in layout.body.take(slice(50)).column(found[0])):
        return found
    # A clock further off, such as the time of the day's peak, is not the time of the row.
    beside = clock and (abs(clock[0] - found[0]) == 1 or stem(layout.names[clock[0]]) in _CLOCKS)
    return found + clock if beside and found[0] not in clock else found


def timed_rows(layout: Layout, columns: list[int], values: list[int]) -> NDArray:
    """Which rows are readings, as against status lines, totals and repeated headers."""
    heading = fold(layout.names[columns[0]])
    use = layout.uncommented()
    # Only rows that lack a plain time or a value need a closer look.
    column = layout.body.column
    plain = np.logical_or.reduce([column(index).begin_with(_DIGITS + b"-") for index in values])
    plain &= column(columns[0]).begin_with(_DIGITS)
    rest = np.flatnonzero(~plain)
    plain[rest] = column(columns[0]).take(rest).each(is_value)
    for index in columns[1:]:
        plain &= column(index).lengths > 0
    for position in np.flatnonzero(use & ~plain).tolist():
        row = layout.body[position]
        cell, *others = (row[index] if index < len(row) else "" for index in columns)
        valued = any(NUMBER.fullmatch(row[index]) for index in values if index < len(row))
        if has_digit(cell) and (valued or (kind_of(cell) != "text" and all(others))):
            continue
        use[position] = False
        place = f"row {layout.rows[position]}"
        if valued and not cell and position + 1 < len(layout.body):
            raise InputError(f"{place} has a value but no time. Fill it in.", key="time")
        renamed = any(fold(layout.names[i]) != fold(row[i]) for i in values if i < len(row))
        if cell and fold(cell) == heading and renamed:
            raise InputError(f"{place} starts a table with other columns. Split the file.")
    if not use.any():
        raise InputError(f"{layout.label(columns[0])} holds no times.", key="time")
    if skipped := layout.rows[~use].tolist():
        layout.notes.append(f"rows skipped for want of a time: {len(skipped)}, first {skipped[0]}")
    return use


def read_times(
    layout: Layout,
    columns: list[int],
    use: NDArray,
    source: RecordFile,
    start: datetime | None,
    needs_start: bool,
) -> tuple[NDArray, datetime | None]:
    """Seconds from time 0 for the rows in `use`, and the date of time 0 on the file's clock."""
    body = layout.body.take(use)
    rows, heading = body.numbers, " ".join(_heading(layout, index) for index in columns)
    counted = len(columns) == 1 and not source.date_format and NUMBER.fullmatch(body[0][columns[0]])
    if layout.dates is not None:
        dates = pd.DatetimeIndex(layout.dates[use].astype("M8[us]"), tz=UTC)
    elif counted and (
        source.time_unit or not all(map(COMPACT.fullmatch, body.sample().column(columns[0])))
    ):
        seconds, origin = _count(layout, columns[0], use, source)
        if origin is None:
            return seconds, None
        dates = pd.DatetimeIndex(
            (seconds * 1e6).round().astype("timedelta64[us]")
            + np.datetime64(origin.replace(tzinfo=None), "us")
        )
        _refuse_first((dates.year < 1000) | (dates.year > 9000), rows, "is no likely date")
        dates = dates.tz_localize(origin.tzinfo)
    else:
        names = [layout.names[index] for index in columns]
        cells = join_parts([body.column(index) for index in columns], names, source.date_format)
        if len(columns) > 1:
            layout.notes.append(f"times from {' and '.join(map(layout.label, columns))}")
        dates = parse_dates(cells, rows, source.date_format, layout.notes)
    stated = _ZONE.search(heading) or _ZONE_NAME.search(heading)
    if dates.tz is None and source.time_zone:
        dates = localise(dates, parse_zone(source.time_zone), rows)
    elif dates.tz is None and stated:
        dates = localise(dates, fixed_zone(stated[0]), rows)
    if start is None and needs_start:
        first = dates.min().isoformat()
        raise InputError(f"holds dates, so the case needs time.start. The first is {first}.")
    zero = dates.min() if start is None else _on_clock_of(dates, start, layout.notes)
    return ((dates - zero) / pd.Timedelta(seconds=1)).to_numpy(), zero.to_pydatetime(warn=False)


def _heading(layout: Layout, index: int) -> str:
    return "\n".join([layout.names[index], *layout.below[index]])


def _names_time(name: str) -> bool:
    # "t" is a time, but "T" and "t_air" are temperatures.
    is_letter = re.match(r"t(?![a-z])", name, re.I)
    return bool(TIME_NAME.search(name)) and (not is_letter or (name[0], stem(name)) == ("t", "t"))


def _refuse_first(bad: NDArray, rows: NDArray, problem: str) -> None:
    if bad.any():
        raise InputError(f"row {rows[bad.argmax()]}: the time {problem}.", key="time")


def _count(
    layout: Layout, index: int, use: NDArray, source: RecordFile
) -> tuple[NDArray, datetime | None]:
    """Numeric times in seconds, and the date that they count from if they name one."""
    heading = _heading(layout, index)
    since = _ORIGIN.search(heading)
    words = re.findall(r"[^\W\d_]+", _ORIGIN.sub(" ", heading).lower())
    words = [word for word in words if word in SECONDS_IN]
    unit = source.time_unit
    if unit is None and len({SECONDS_IN[word] for word in words}) == 1:
        unit = words[0] + (f" since {_origin(since[1].strip())}" if since else "")
    if unit is None:
        raise InputError(
            f"{layout.label(index)} counts time in an unknown unit. "
            'Set time_unit, such as "d", or "s since 1970-01-01" for Unix time, '
            'or "d since 1899-12-30" for the day numbers of a spreadsheet.',
            key="time_unit",
        )
    scale, origin = parse_time_unit(unit)
    plain = source.model_copy(update={"missing": None})
    seconds = layout.unpack(index, read_numbers(replace(layout, missing=()), index, plain, use))
    seconds *= scale
    longest = _LONGEST if origin is None else 1e4 * YEAR
    problem = f"is no number within {format_duration(longest)} of 0"
    _refuse_first(~(np.abs(seconds) < longest), layout.rows[use], problem)
    layout.notes.append(f"times from {layout.label(index)}, in {unit}")
    return seconds, origin


def _origin(text: str) -> str:
    """The date that a header's numbers count from, in a spelling that `time_unit` takes."""
    with suppress(InputError):
        parse_time_unit(f"d since {text}")
        return text
    with suppress(InputError):
        return parse_dates(Texts.of([text]), np.zeros(1), None, [])[0].isoformat()
    problem = f"the times count from {text!r:.60}, which is no certain date."
    raise InputError(f'{problem} Set time_unit, such as "d since 2020-01-31".', key="time_unit")


def _on_clock_of(dates: pd.DatetimeIndex, start: datetime, notes: list[str]) -> pd.Timestamp:
    """`start` on the file's clock. Times are converted only if both name a zone."""
    zero = pd.Timestamp(start).as_unit("us")
    if dates.tz is not None and zero.tz is not None:
        notes.append(f"times converted from {dates.tz} to the zone of time.start")
        return zero.tz_convert(dates.tz)
    if dates.tz is not None:
        notes.append(f"time.start has no zone, so it is read on the file's clock, {dates.tz}")
        return zero.tz_localize(dates.tz, ambiguous=True, nonexistent="shift_forward")
    notes.append("the file names no time zone, so its clock times are taken as written")
    return zero.tz_localize(None)
