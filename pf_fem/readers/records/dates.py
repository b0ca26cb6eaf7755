"""From text to dates: which spelling a column uses, and in which zone its clock runs."""

import re
from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pf_fem.readers.records.keys import parse_zone
from pf_fem.readers.records.spelling import DATE, WEEKDAY, ZONE_HOURS
from pf_fem.readers.records.texts import Texts
from pf_fem.support.errors import InputError

COMPACT = re.compile(r"((?:19|20)\d{6})(?:T?(\d\d)(\d\d)?(\d\d)?(Z)?)?")
# Days are brought to words parted by "-" before these are tried.
_SPELLINGS = (
    *("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%m-%y", "%m-%d-%y", "%y-%m-%d", "%Y%m%d", "%Y-%m"),
    *("%d-%b-%Y", "%b-%d-%Y", "%Y-%b-%d", "%d-%b-%y", "%b-%d-%y", "%b-%Y", "%Y-%b"),
)
_MEND = 'Mend the row, or give the spelling, such as date_format = "%d.%m.%Y %H:%M".'


def parse_dates(
    cells: Texts, rows: NDArray, date_format: str | None, notes: list[str]
) -> pd.DatetimeIndex:
    """The dates in `cells`; with a zone if they carry offsets, that of the earliest."""
    if date_format is not None:
        whole = _by_format(list(cells), date_format)
        # A format of the day alone settles its order, and the clock is read as usual.
        if not whole.hasnans or re.search("%[HI]", date_format):
            _refuse(whole.isna(), cells, rows, f"does not match {date_format!r}.")
            return whole
    days, day_of, clocks, clock_of = _halve(cells, rows)
    first = rows[np.diff(np.maximum.accumulate(day_of), prepend=-1) > 0]
    if date_format is None:
        midnights = _find_days(days, first, len(clocks) > len(days), notes)
    else:
        midnights = _by_format(days, date_format)
        _refuse(midnights.isna(), days, first, f"does not match {date_format!r}.")
    seconds = np.array([_seconds(clock) for clock in clocks])
    _refuse(np.isnan(seconds)[clock_of], cells, rows, "has an impossible clock time. Mend the row.")
    dates = midnights[day_of] + np.round(seconds * 1e6).astype("timedelta64[us]")[clock_of]
    zones = [clock["zone"] for clock in clocks]
    if not any(zones):
        return dates
    bare = np.array([not zone for zone in zones])
    _refuse(bare[clock_of], cells, rows, "lacks the zone that other rows have.")
    offsets = pd.TimedeltaIndex([fixed_zone(zone).utcoffset(None) for zone in zones]).as_unit("us")
    universal = (dates - offsets[clock_of]).tz_localize(UTC)
    return universal.tz_convert(fixed_zone(zones[clock_of[universal.argmin()]]))


def fixed_zone(text: str) -> tzinfo:
    """The zone that a file names, as an offset or by an abbreviation such as AKST."""
    hours = ZONE_HOURS.get(text.upper())
    return parse_zone(text) if hours is None else timezone(timedelta(hours=hours))


def _halve(cells: Texts, rows: NDArray) -> tuple[list[str], NDArray, list[dict], NDArray]:
    """The distinct days and clock times, and which of each a cell has.

    A long record has few of either. So all cells are cut where one has the end of its day, and
    only the distinct halves are parsed. The cells that this does not suit take another turn.
    """
    days: list[str] = []
    clocks: list[dict] = []
    day_of, clock_of = np.empty((2, len(cells)), np.int32)
    left = np.arange(len(cells), dtype=np.int32)
    while left.size:
        if not (match := DATE.fullmatch(_expand(cell := cells[left[0]]))):
            problem = f"row {rows[left[0]]}: {cell!r:.60} is not a date. {_MEND}"
            raise InputError(problem, key="date_format")
        day, ending = cell[: match.end("day")], cell[match.end("day") :]
        (heads, head_of), (tails, tail_of) = map(
            Texts.distinct, cells.take(left).cut(len(day.encode()))
        )
        endings = [_match(day, tail) for tail in tails]
        suited = np.array([bool(_match(head, ending)) for head in heads])[head_of]
        suited &= np.array([bool(match) for match in endings])[tail_of]
        done, left = left[suited], left[~suited]
        day_of[done], clock_of[done] = len(days) + head_of[suited], len(clocks) + tail_of[suited]
        days += heads
        clocks += [match.groupdict() if match else {} for match in endings]
    (day_of, used_days), (clock_of, used_clocks) = pd.factorize(day_of), pd.factorize(clock_of)
    bare = [WEEKDAY.sub("", days[index], count=1) for index in used_days]
    return bare, day_of, [clocks[index] for index in used_clocks], clock_of


def _match(day: str, ending: str) -> re.Match[str] | None:
    match = DATE.fullmatch(_expand(day + ending))
    return match if match and match.end("day") == len(day) else None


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


def _refuse(bad: NDArray, cells: list[str] | Texts, rows: NDArray, problem: str) -> None:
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
        hour = hour % 12 + 12 * (part["half"].lower() in ("p", "nach"))
    second = float((part["second"] or "0").replace(",", "."))
    seconds = 3600 * hour + 60 * int(part["minute"] or 0) + second
    return seconds if seconds <= 86400 else np.nan


def _find_days(cells: list[str], rows: NDArray, dense: bool, notes: list[str]) -> pd.DatetimeIndex:
    """The one reading that fits all the days in `cells`. A `dense` record has many rows a day."""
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
    if "%y-%m-%d" in fitting and len(fitting) > 1:
        fitting = _weigh_year_first(fitting, dense)
    mark = re.sub(r"\w", "", cells[0])[:1]
    (spelling, dates), *rivals = ((key.replace("-", mark), days) for key, days in fitting.items())
    others = '" or "'.join(other for other, rival in rivals if not dates.equals(rival))
    for _, rival in rivals:
        if not dates.equals(rival):
            first = (dates != rival).argmax()
            raise InputError(
                f"row {rows[first]}: {cells[first]!r} may be {dates[first]:%d %B %Y} or "
                f"{rival[first]:%d %B %Y}, and no other row tells. "
                f'Set date_format = "{spelling}" or "{others}".',
                key="date_format",
            )
    if "%y" in spelling and dates.year.min() < 1980:  # "68" is read as 2068, but "69" as 1969.
        _refuse(dates.year > 2050, cells, rows, "has no century. Write years in full.")
    notes.append(f"dates read as {spelling}")
    return dates


def _weigh_year_first(
    fitting: dict[str, pd.DatetimeIndex], dense: bool
) -> dict[str, pd.DatetimeIndex]:
    """Nearly every "31/01/17" has two readings, but in the wrong one each day leaps by a year."""
    year_first = {"%y-%m-%d": fitting.pop("%y-%m-%d")}
    own, *others = (np.diff(days.to_numpy()) for days in (year_first | fitting).values())
    travel, least = np.abs(own).sum(), min(np.abs(steps).sum() for steps in others)
    if travel > 5 * least:
        return fitting
    if 5 * travel >= least:
        return fitting | year_first
    # One reading a year looks the same, but has one row a day and never runs back.
    turns = [len(np.unique(np.sign(steps))) > 1 for steps in (own, *others)]
    return year_first if dense or (all(turns[1:]) and not turns[0]) else year_first | fitting
