"""From text to dates: which spelling a column uses, and in which zone its clock runs."""

import re
from datetime import UTC, timezone, tzinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pf_fem.readers.records.keys import parse_zone
from pf_fem.readers.records.spelling import DATE
from pf_fem.support.errors import InputError

COMPACT = re.compile(r"((?:19|20)\d{6})(?:T?(\d\d)(\d\d)?(\d\d)?(Z)?)?")
# Days are brought to words parted by "-" before these are tried.
_SPELLINGS = (
    *("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%m-%y", "%m-%d-%y", "%y-%m-%d", "%Y%m%d", "%Y-%m"),
    *("%d-%b-%Y", "%b-%d-%Y", "%Y-%b-%d", "%d-%b-%y", "%b-%d-%y", "%b-%Y"),
)
_MEND = 'Mend the row, or give the spelling, such as date_format = "%d.%m.%Y %H:%M".'


def parse_dates(
    cells: list[str], rows: NDArray, date_format: str | None, notes: list[str]
) -> pd.DatetimeIndex:
    """The dates in `cells`; with a zone if they carry offsets, that of the earliest."""
    if date_format is not None:
        whole = _by_format(cells, date_format)
        # A format of the day alone settles its order, and the clock is read as usual.
        if not whole.hasnans or re.search("%[HI]", date_format):
            _refuse(whole.isna(), cells, rows, f"does not match {date_format!r}.")
            return whole
    matches = [DATE.fullmatch(_expand(cell)) for cell in cells]
    _refuse([match is None for match in matches], cells, rows, f"is not a date. {_MEND}")
    parts = [match.groupdict() for match in matches if match]
    codes, distinct = pd.factorize(np.array([part["day"] for part in parts], dtype=object))
    first = np.unique(codes, return_index=True)[1]
    if date_format is None:
        days = _find_days(list(distinct), rows[first], notes)
    else:
        days = _by_format(list(distinct), date_format)
        _refuse(days.isna(), list(distinct), rows[first], f"does not match {date_format!r}.")
    seconds = np.array([_seconds(part) for part in parts])
    _refuse(np.isnan(seconds), cells, rows, "has an impossible clock time. Mend the row.")
    dates = days[codes] + np.round(seconds * 1e6).astype("timedelta64[us]")
    zones = [part["zone"] for part in parts]
    if not any(zones):
        return dates
    _refuse([not zone for zone in zones], cells, rows, "lacks the zone that other rows have.")
    offsets = {zone: parse_zone(zone).utcoffset(None) for zone in set(zones)}
    universal = (dates - pd.TimedeltaIndex([offsets[zone] for zone in zones])).tz_localize(UTC)
    return universal.tz_convert(parse_zone(zones[universal.argmin()]))


def localise(dates: pd.DatetimeIndex, zone: tzinfo, rows: NDArray) -> pd.DatetimeIndex:
    """Clock times as instants in `zone`. The hour that autumn repeats is told by row order."""
    if isinstance(zone, timezone):
        return dates.tz_localize(zone)
    summer = ~dates.duplicated(keep="first" if dates[0] <= dates[-1] else "last")
    local = dates.tz_localize(zone, ambiguous=summer, nonexistent="NaT")
    if local.hasnans:
        first = local.isna().argmax()
        raise InputError(
            f"row {rows[first]}: clocks in {zone} skip {dates[first]}. If the logger ignores "
            'summer time, give its fixed offset, such as "UTC-09:00".',
            key="time_zone",
        )
    return local


def _refuse(bad: NDArray | list[bool], cells: list[str], rows: NDArray, problem: str) -> None:
    if np.any(bad):
        first = int(np.argmax(bad))
        raise InputError(f"row {rows[first]}: {cells[first]!r:.60} {problem}", key="date_format")


def _by_format(cells: list[str], date_format: str) -> pd.DatetimeIndex:
    if not re.search("%[Yy]", date_format):
        raise InputError(f"{date_format!r} has no year, %Y or %y.", key="date_format")
    zoned = "%z" in date_format.lower()
    try:
        dates = pd.to_datetime(cells, format=date_format, errors="coerce", utc=zoned)
    except (ValueError, re.error) as error:
        raise InputError(f"{date_format!r} is no format: {error}.", key="date_format") from None
    if zoned and not dates.hasnans:
        dates = dates.tz_convert(pd.to_datetime(cells[dates.argmin()], format=date_format).tz)
    return dates.as_unit("us")


def _expand(cell: str) -> str:
    if match := COMPACT.fullmatch(cell):
        return "{} {}:{}:{}".format(*match.groups("00")[:3], match[4] or "00") + (match[5] or "")
    return cell


def _seconds(part: dict[str, str]) -> float:
    """Seconds since midnight; "24:00" ends the day."""
    hour = int(part["hour"] or 0)
    if part["half"]:
        if hour > 12:
            return np.nan
        hour = hour % 12 + 12 * (part["half"] in "pP")
    second = float((part["second"] or "0").replace(",", "."))
    seconds = 3600 * hour + 60 * int(part["minute"] or 0) + second
    return seconds if seconds <= 86400 else np.nan


def _find_days(cells: list[str], rows: NDArray, notes: list[str]) -> pd.DatetimeIndex:
    """The one reading that fits all the distinct days in `cells`."""
    bare = (re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", cell) for cell in cells)
    days = ["-".join(re.findall(r"\d+|(?<![^\W\d_])[^\W\d_]{3}", cell)) for cell in bare]
    readings = {}
    for spelling in _SPELLINGS:
        dates = _by_format(days, spelling)
        readings[spelling] = dates.where(dates.year >= 1000)
        if spelling == "%Y-%m-%d" and not readings[spelling].hasnans:
            return dates
    fitting = {spelling: dates for spelling, dates in readings.items() if not dates.hasnans}
    if not fitting:
        best = min(readings.values(), key=lambda dates: dates.isna().sum())
        _refuse(best.isna(), cells, rows, f"is no date, or is spelled unlike the rest. {_MEND}")
    # Nearly every "31/01/17" is also a year-first date, but then each day leaps by a year.
    if "%y-%m-%d" in fitting and len(fitting) > 1:
        travel = {key: np.abs(np.diff(dates.to_numpy())).sum() for key, dates in fitting.items()}
        if travel["%y-%m-%d"] > 5 * min(travel.values()):
            del fitting["%y-%m-%d"]
    mark = re.sub(r"\w", "", cells[0])[:1]
    (spelling, dates), *rivals = ((key.replace("-", mark), days) for key, days in fitting.items())
    for other, rival in rivals:
        if not dates.equals(rival):
            first = (dates != rival).argmax()
            raise InputError(
                f"row {rows[first]}: {cells[first]!r} may be {dates[first]:%d %B %Y} or "
                f"{rival[first]:%d %B %Y}, and no other row tells. "
                f'Set date_format = "{spelling}" or "{other}".',
                key="date_format",
            )
    if "%y" in spelling and dates.year.min() < 1980:  # "68" is read as 2068, but "69" as 1969.
        _refuse(dates.year > 2050, cells, rows, "has no century. Write years in full.")
    notes.append(f"dates read as {spelling}")
    return dates
