"""The time axis of a chart, and how a series too long to read is drawn along it."""

from copy import copy
from datetime import datetime, timedelta
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from pf_fem.support.typing import Floats
from pf_fem.support.units import DAY, SECONDS_IN, YEAR, format_duration

MOST_POINTS = 4000
MOST_SEASONS = 15 * YEAR
"""Over a longer time, the seasons are too many to tell apart."""
MOST_DAYS = 90 * DAY
"""And so are the days."""
_GRAINS = {YEAR: ("yearly", "year"), DAY: ("daily", "day")}


def decimate(values: Floats) -> np.ndarray:
    """The indices of about `MOST_POINTS` of `values`, with the extremes of every stretch."""
    if values.size <= MOST_POINTS:
        return np.arange(values.size)
    length = -(-2 * values.size // MOST_POINTS)
    stretches = np.pad(values, (0, -values.size % length), "edge").reshape(-1, length)
    first, unknown = length * np.arange(len(stretches)), np.isnan(stretches)
    picks = (
        [0, values.size - 1],
        first + np.where(unknown, np.inf, stretches).argmin(1),
        first + np.where(unknown, -np.inf, stretches).argmax(1),
    )
    return np.unique(np.concatenate(picks))


def over_spans(time: Floats, values: Floats, ends: Floats, span: float = YEAR) -> Floats:
    """The least, the mean and the greatest of a series in the `span` (s) up to each of `ends`.

    The mean is over time, with straight lines between the values. It is NaN if any of them is.
    """
    edges, unknown = np.array([ends - span, ends]), np.isnan(values)
    known = np.where(unknown, 0.0, values)
    areas = np.append(0, np.cumsum(np.diff(time) * (known[1:] + known[:-1]) / 2))
    before = (time.searchsorted(edges, "right") - 1).clip(0)
    rest = (edges - time[before]) * (known[before] + np.interp(edges, time, known)) / 2
    means = np.diff(areas[before] + rest, axis=0)[0] / span
    found = np.full((3, ends.size), np.nan)
    bounds = time.searchsorted(edges[0]), time.searchsorted(edges[1], "right")
    for number, part in enumerate(map(slice, *bounds)):
        if part.stop > part.start:
            mean = np.nan if unknown[part].any() else means[number]
            found[:, number] = np.fmin.reduce(values[part]), mean, np.fmax.reduce(values[part])
    return found


def averaged(time: Floats, values: Floats, span: float = YEAR) -> tuple[Floats, Floats]:
    """The middle (s) of each year of a series, or each other `span`, and its `over_spans`.

    The last year ends with the series, so it may overlap the one before: a part of a year would
    have the mean of a season.
    """
    ends = np.append(np.arange(time[0] + span, time[-1] - 0.1 * span, span), time[-1])
    return ends - span / 2, over_spans(time, values, ends, span)


def has_seasons(time: Any) -> bool:
    """Whether values at these times (s) follow the course of a year."""
    return len(time) > 1 and bool(np.median(np.diff(time)) < YEAR / 3)


def describe_time(seconds: float, start: str | None) -> str:
    """A date if the run has a `start`, or else the time since it began."""
    if start is None:
        return format_duration(seconds)
    moment = datetime.fromisoformat(start) + timedelta(seconds=round(seconds))
    return f"{moment:%Y-%m-%d %H:%M}" if seconds % DAY else f"{moment:%Y-%m-%d}"


class Clock:
    """The time axis of a run that has lasted `seconds`: dates from a `start`, or else a unit."""

    def __init__(self, start: str | None, seconds: float) -> None:
        self._start = np.datetime64(start[:19], "ms") if start and seconds < 1000 * YEAR else None
        self._unit, self.begin, self.end = format_duration(seconds).split()[1], 0.0, seconds

    def __call__(self, seconds: Any) -> np.ndarray:
        if self._start is None:
            return np.asarray(seconds) / SECONDS_IN[self._unit]
        return self._start + (1e3 * np.asarray(seconds)).astype("m8[ms]")

    def between(self, begin: float, end: float) -> Self:
        """The same axis over a part of the run."""
        part = copy(self)
        part.begin, part.end = max(begin, 0.0), end
        return part

    def last_years(self) -> Self:
        """The end of a long run, where its seasons can be told apart."""
        return self.between(self.end - 2 * YEAR, self.end)

    def smears(self, time: Any) -> bool:
        """Whether the seasons of a series at these times (s) would run together."""
        return self.end - self.begin > MOST_SEASONS and has_seasons(time)

    def grain(self, time: Any) -> float:
        """The year or the day (s) over which such a series must be averaged to be read, or 0."""
        if self.smears(time):
            return YEAR if np.ptp(time) >= YEAR else 0.0
        if len(time) < 2 or min(self.end - self.begin, np.ptp(time)) <= MOST_DAYS:
            return 0.0
        return DAY if np.median(np.diff(time)) < 0.6 * DAY else 0.0

    def remark(self, *times: Any, band: bool = True) -> str:
        """What a caption must say of series that `follow` drew, with a space before it."""
        if not (grain := max(map(self.grain, times), default=0.0)):
            return ""
        how, each = _GRAINS[grain]
        bands = f", and bands span each {each}'s range" if band else ""
        return f" Lines are {how} means{bands}."

    def plot(self, axes: Axes, time: Any, values: Any, **style: Any) -> None:
        """Draw one series, decimated."""
        time, values = np.asarray(time, float), np.asarray(values, float)
        if self.begin:
            first = max(int(time.searchsorted(self.begin)) - 1, 0)
            time, values = time[first:], values[first:]
        kept = decimate(values)
        style.setdefault("linewidth", 1.2)
        axes.plot(self(time[kept]), values[kept], **style)

    def follow(self, axes: Axes, time: Any, values: Any, band: bool = True, **style: Any) -> None:
        """Draw one series; if it has a `grain`, then as its means, in a `band` of its range."""
        time, values = np.asarray(time, float), np.asarray(values, float)
        if not (grain := self.grain(time)):
            self.plot(axes, time, values, **style)
            return
        first = max(int(time.searchsorted(self.begin)) - 1, 0)
        middle, (least, mean, greatest) = averaged(time[first:], values[first:], grain)
        self.plot(axes, middle, mean, **style | {"drawstyle": "default"})
        if band:
            colour = axes.lines[-1].get_color()
            axes.fill_between(self(middle), least, greatest, color=colour, alpha=0.2, linewidth=0)

    def label(self, axes: Axes, ticks: int = 9) -> None:
        """Make the horizontal axis of `axes` the time."""
        axes.set_xlim(*self([self.begin, self.end]))
        if self._start is None:
            axes.set_xlabel(f"time ({self._unit})")
        else:
            locator = AutoDateLocator(minticks=3, maxticks=ticks)
            axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
