"""A series once it is read: its value at a time and over a step."""

import hashlib
import math
from bisect import bisect_right
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pf_fem.readers.records.record import format_time
from pf_fem.support.errors import InputError
from pf_fem.support.units import DAY, HOUR, YEAR, format_duration

COINCIDENT = 1e-4
"""Times this share of the spacing apart are one time: files round them, and steps add them up."""


@dataclass(frozen=True, eq=False)
class Samples:
    """A function of the run's time in seconds, linear between samples unless it is `held`.

    With a `period`, the last sample is the first one again, one period later. `trend` is the
    change per second since time 0. The remaining fields serve the messages.
    """

    times: NDArray
    values: NDArray
    period: float | None = None
    trend: float = 0.0
    max_gap: float = math.inf
    file: Path | None = None
    rows: NDArray | None = None
    start: datetime | None = None
    unit: str = ""
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    has_unit: bool = False
    overhang: tuple[float, float] = (0.0, 0.0)
    """The seconds for which the first and the last value hold beyond their times, as means do."""
    conserved: bool = False
    """Whether every step takes the mean over it, so that steps of any length sum to one total."""
    held: bool = False
    """Whether each value holds from the sample before it up to its own time."""
    bridge: str = "bridge it with a straight line"
    """What a larger `max_gap` would do with a gap."""

    @cached_property
    def spacing(self) -> float:
        """The median time between samples, in seconds."""
        return float(np.median(np.diff(self.times)))

    @cached_property
    def _tolerance(self) -> float:
        return min(COINCIDENT * self.spacing, float(np.diff(self.times).min()) / 4)

    @cached_property
    def _pieces(self) -> tuple[NDArray, ...]:
        """Piece i ends at sample i; the first and the last are level."""
        widths = np.diff(self.times)
        opening = self.values[1:] if self.held else self.values[:-1]
        return (
            self.times,
            self.times - self._tolerance,
            np.r_[self.times[0], self.times],
            np.r_[self.values[0], opening, self.values[-1]],
            np.r_[0.0, (self.values[1:] - opening) / widths, 0.0],
            np.r_[0.0, 0.0, np.cumsum(widths * (opening + self.values[1:]) / 2)],
            np.array(self.bounds()),
        )

    @cached_property
    def _lists(self) -> tuple[list[float], ...]:
        """The same for single steps, since lists are faster to index."""
        return tuple(array.tolist() for array in self._pieces)

    def over_step(self, begin: float, end: float) -> float:
        """The mean over a step that holds two samples or is `conserved`; else the last value."""
        times, early, origins, values, slopes, areas, (low, high) = self._lists
        left, right, turns = begin, end, 0.0
        if period := self.period:
            before, after = (begin - times[0]) // period, (end - times[0]) // period
            left, right, turns = begin - before * period, end - after * period, after - before
        last = bisect_right(times, right)
        into = right - origins[last]
        passed = bisect_right(early, right) - bisect_right(early, left)
        if passed + turns * (len(times) - 1) < 2 and not (self.conserved and begin < end):
            value, moment = values[last] + slopes[last] * into, end
        else:
            first = bisect_right(times, left)
            skipped = left - origins[first]
            area = (
                (turns * areas[-1] + areas[last] - areas[first])
                + into * (values[last] + slopes[last] * into / 2)
                - skipped * (values[first] + slopes[first] * skipped / 2)
            )
            value, moment = area / (end - begin), (begin + end) / 2
        # Round-off must not make saturated air wetter, nor a dry day drier.
        return (low if value < low else high if value > high else value) + self.trend * moment

    def over_steps(self, edges: NDArray) -> NDArray:
        """`over_step` for each step between the increasing `edges`, to the last bit."""
        times, early, origins, values, slopes, areas, bounds = self._pieces
        cycle = (edges - times[0]) // self.period if self.period else np.zeros(edges.size)
        within, turns = edges - cycle * (self.period or 0.0), np.diff(cycle)
        piece = np.searchsorted(times, within, "right")
        into, level, slope = within - origins[piece], values[piece], slopes[piece]
        whole, part = areas[piece], into * (level + slope * into / 2)
        means = ((turns * areas[-1] + whole[1:] - whole[:-1]) + part[1:] - part[:-1]) / np.diff(
            edges
        )
        passed = np.diff(np.searchsorted(early, within, "right")) + turns * (len(times) - 1)
        averaged = (passed >= 2) | self.conserved
        found = np.where(averaged, means, (level + slope * into)[1:]).clip(*bounds)
        return found + self.trend * np.where(averaged, (edges[:-1] + edges[1:]) / 2, edges[1:])

    def at(self, times: NDArray) -> NDArray:
        """The values at `times`."""
        within = times = np.asarray(times, dtype=float)
        if self.period:
            within = self.times[0] + (times - self.times[0]) % self.period
        if self.held:
            row = np.searchsorted(self.times[:-1], within - self._tolerance)
            return self.values[row] + self.trend * times
        return np.interp(within, self.times, self.values) + self.trend * times

    def sample_times(self, begin: float, end: float) -> NDArray:
        """The times of the samples after `begin` and up to `end`, through all repeats."""
        limits = np.array([begin, end]) + self._tolerance
        if not self.period:
            first, last = np.searchsorted(self.times, limits, "right")
            return np.minimum(self.times[first:last], end)
        cycle = self.times[:-1]
        turns, within = np.divmod(limits - cycle[0], self.period)
        first, last = turns.astype(int) * len(cycle) + np.searchsorted(
            cycle - cycle[0], within, "right"
        )
        turn, index = np.divmod(np.arange(first, last), len(cycle))
        return np.minimum(cycle[index] + turn * self.period, end)

    def require(self, begin: float, end: float) -> None:
        """Refuse a run from `begin` to `end` that leaves the record or meets too long a gap."""
        # A logger that stamps its readings a second past the hour still covers that hour.
        slack = 10 * COINCIDENT * self.spacing
        first, last = self.times[0] - self.overhang[0], self.times[-1] + self.overhang[1]
        if not self.period and (begin < first - slack or end > last + slack):
            raise InputError(
                f"the values run from {self._sample(0)} to {self._sample(-1)}, but the run needs "
                f"{format_time(begin, self.start)} to {format_time(end, self.start)}. "
                "Change time.start or time.end, or set repeat.",
                self.file,
            )
        for index in np.flatnonzero(np.diff(self.times) > self.max_gap + self._tolerance).tolist():
            opens, closes = self.times[index : index + 2]
            shift = (
                self.period * ((begin + slack - closes) // self.period + 1) if self.period else 0
            )
            if opens + shift < end - slack and closes + shift > begin + slack:
                seam = self.period and index == len(self.times) - 2
                raise InputError(
                    f"no value for {format_duration(closes - opens)} after {self._sample(index)}, "
                    f"until {'the record repeats' if seam else self._sample(index + 1)}; the limit "
                    f"is {format_duration(self.max_gap)}. Fill the gap, or {self.bridge} "
                    f'by max_gap = "{_rounded_up(closes - opens)}".',
                    self.file,
                    "max_gap",
                )

    def bounds(self) -> tuple[float, float]:
        """The least and the greatest sample, without the trend."""
        return float(self.values.min()), float(self.values.max())

    def describe(self) -> str:
        """What was read and what was decided, one fact a line."""
        widths = np.diff(self.times)
        count = len(self.times) - bool(self.period)
        first, last = (format_time(self.times[index], self.start) for index in (0, count - 1))
        low, high = self.bounds()
        lines = [
            f"{self.file.name if self.file else 'series'}: {count} samples from {first} to {last}",
            f"every {format_duration(self.spacing)}, from {low:.6g} to {high:.6g}{self.unit}",
            *self.notes,
        ]
        gaps = widths[widths > 1.5 * self.spacing]
        filled = "within max_gap" if self.held else "filled by straight lines"
        for chosen, fate in (
            (gaps[gaps <= self.max_gap + self._tolerance], filled),
            (gaps[gaps > self.max_gap + self._tolerance], "beyond max_gap, which no run may meet"),
        ):
            if chosen.size:
                lines.append(f"gaps {fate}: {chosen.size}, up to {format_duration(chosen.max())}")
        if self.period:
            lines.append(f"repeats every {self.period / DAY:.6g} d")
        if self.trend:
            lines.append(f"trend of {self.trend * YEAR:+.4g}{self.unit} a year from time 0")
        return "\n".join(lines)

    def fingerprint(self) -> str:
        """A hash that changes with the times, the values, the period or the trend."""
        numbers = np.r_[self.times, self.values, self.period or 0.0, self.trend] + 0.0
        return hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()

    def _sample(self, index: int) -> str:
        row = "" if self.rows is None else f" (row {self.rows[index]})"
        return format_time(self.times[index], self.start) + row


def _rounded_up(seconds: float) -> str:
    size, unit = (DAY, "d") if seconds > DAY else (HOUR, "h")
    return f"{math.ceil(seconds / size)} {unit}"
