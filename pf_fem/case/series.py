"""A value that follows a column of a file, or an array, through time."""

import hashlib
import math
import tempfile
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from pf_fem.case import arrays
from pf_fem.readers.records import Column, Quantity, RecordFile, read_columns
from pf_fem.readers.records.layout import Layout
from pf_fem.readers.records.quantities import SYMBOLS
from pf_fem.readers.records.record import format_time
from pf_fem.support.errors import InputError
from pf_fem.support.remembering import remembered
from pf_fem.support.schema import Duration, File
from pf_fem.support.units import DAY, HOUR, YEAR, format_duration, parse_duration, parse_rate

GAP_IN_SPACINGS = 6
"""The default `max_gap`, in median spacings."""
COINCIDENT = 1e-4
"""Times this share of the spacing apart are one time: files round them, and steps add them up."""


def _period(value: object) -> bool | float:
    if isinstance(value, bool):
        return value
    if (seconds := parse_duration(value)) <= 0:
        raise InputError(f"should be true or a positive duration, not {value!r}.")
    return seconds


class Series(RecordFile):
    """A `column` of a logger file, a workbook or a NetCDF grid, or `values` at `times`.

    `times` are dates, durations, or numbers in `time_unit` (seconds by default). A pandas Series
    as `values` brings its own. See docs/series.md.
    """

    file: File | None = None  # type: ignore[assignment]
    column: Column | None = None
    times: Annotated[Any, BeforeValidator(arrays.as_times), Field(repr=False)] = None
    values: Annotated[Any, BeforeValidator(arrays.as_values), Field(repr=False)] = None
    max_gap: Duration | None = None
    repeat: Annotated[bool | float, BeforeValidator(_period)] | None = None
    trend: Annotated[float, BeforeValidator(parse_rate)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_pandas(cls, data: Any) -> Any:
        data = {"values": data} if arrays.is_pandas(data) else data
        if isinstance(data, dict) and arrays.is_pandas(data.get("values")) and "times" not in data:
            data = data | {"times": arrays.index_of(data["values"], data.get("time_unit"))}
        return data

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = {key for key, value in self if value is not None}
        in_memory = bool(given & {"times", "values"})
        for key in ("times", "values") if in_memory else ("file", "column"):
            if key not in given:
                raise InputError("is missing. Add it.", key=key)
        if in_memory:
            for key in sorted(given - arrays.KEYS):
                raise InputError("is for files, not for times and values. Remove it.", key=key)
            if len(self.times) != len(self.values):
                problem = f"has {len(self.values)} entries, but times has {len(self.times)}."
                raise InputError(problem, key="values")
        return self

    @remembered
    def load(self, quantity: Quantity, start: datetime | None, end: float = math.inf) -> "Samples":
        """Read the values, in °C or SI, against seconds since `start`, for a run up to `end`."""
        return self._load(quantity, start, end, None)

    def _load(
        self, quantity: Quantity, start: datetime | None, end: float, layout: Layout | None
    ) -> "Samples":
        if self.file is None or self.column is None:
            return _load_arrays(self, quantity, start, end)
        needed = None if self.repeat or end == math.inf else (0.0, end)
        columns = [(self.column, quantity)]
        record = read_columns(self, columns, start, needs_start=True, period=needed, layout=layout)
        known = ~np.isnan(record.values[:, 0])
        times, values, rows = record.times[known], record.values[known, 0], record.rows[known]
        if len(times) < 2:
            problem = f"a series needs two values, and column {self.column!r} has {len(times)}."
            raise InputError(problem, self.file, "column")
        notes = list(record.notes)
        if not known.all():
            notes.append(f"missing values: {(~known).sum()}, first in row {record.rows[~known][0]}")
        spacing = float(np.median(np.diff(times)))
        period = _whole_period(times, spacing) if self.repeat is True else self.repeat or None
        if period is not None:
            cycle = _one_cycle(times, period, spacing)
            if len(cycle) < 2:
                problem = (
                    f"{format_duration(period)} holds only one sample. Choose a longer period."
                )
                raise InputError(problem, self.file, "repeat")
            times = np.append(times[cycle], times[cycle[0]] + period)
            values, rows = (np.append(array[cycle], array[cycle[0]]) for array in (values, rows))
        return Samples(
            times,
            values,
            period=period,
            trend=self.trend or 0.0,
            max_gap=self.max_gap or GAP_IN_SPACINGS * spacing,
            file=self.file,
            rows=rows,
            start=record.start,
            unit=f" {SYMBOLS.get(quantity, '')}".rstrip(" 1"),
            notes=tuple(notes),
            doubts=record.doubts,
            has_unit=record.has_units,
            overhang=record.overhang,
        )


class CellSeries(Series):
    """A series with `location = "all"` at one cell, whose table is at hand."""

    _table: Callable[[], Layout] = PrivateAttr()

    @classmethod
    def of(cls, series: Series, table: Callable[[], Layout]) -> Self:
        """The keys of `series` apply to the `table`, as they do at any one location."""
        cell = cls.model_construct(**dict(series))
        cell._table = table
        return cell

    def load(self, quantity: Quantity, start: datetime | None, end: float = math.inf) -> "Samples":
        """Not remembered, since no other cell has these values."""
        return self._load(quantity, start, end, self._table())


def as_file(series: Series, file: Path) -> tuple[Series, str]:
    """For a series of arrays: the same series read from `file`, and the text to put there."""
    keys = {key: getattr(series, key) for key in arrays.KEYS - {"times", "values"}}
    keys["time_unit"] = (series.time_unit or "s") if isinstance(series.times[0], float) else None
    return Series(file=file, column="value", **keys), arrays.as_csv(series.times, series.values)


def _load_arrays(
    series: Series, quantity: Quantity, start: datetime | None, end: float
) -> "Samples":
    """Arrays are read as their saved copy will be, so that a run and its rerun cannot differ."""
    with tempfile.TemporaryDirectory() as folder:
        copy, text = as_file(series, file := Path(folder) / "values.csv")
        file.write_text(text)
        try:
            return replace(copy.load(quantity, start, end), file=None, rows=None)
        except InputError as error:
            raise InputError(error.problem, key=error.key) from None


def _whole_period(times: NDArray, spacing: float) -> float:
    """The record and one more spacing, unless its last sample already opens the next cycle."""
    span = float(times[-1] - times[0])
    if spacing < 0.99 * DAY:
        closed = abs(math.remainder(span, DAY)) < spacing / 2 < span - DAY / 2
    else:
        closed = abs(math.remainder(span, YEAR)) < min(spacing / 2, DAY) and spacing < YEAR / 1.5
    return span if closed and len(times) > 2 else span + spacing


def _one_cycle(times: NDArray, period: float, spacing: float) -> NDArray:
    """The samples of one period: from time 0 if the record lasts that long, or else its first."""
    first = times[max(int(np.searchsorted(times, COINCIDENT * spacing, "right")) - 1, 0)]
    if times[-1] + 1.5 * spacing < first + period:
        first = times[0]
    return np.flatnonzero((times >= first) & (times < first + period - COINCIDENT * spacing))


@dataclass(frozen=True, eq=False)
class Samples:
    """A function of the run's time in seconds, linear between samples.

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

    @cached_property
    def spacing(self) -> float:
        """The median time between samples, in seconds."""
        return float(np.median(np.diff(self.times)))

    @cached_property
    def _tolerance(self) -> float:
        return min(COINCIDENT * self.spacing, float(np.diff(self.times).min()) / 4)

    @cached_property
    def _pieces(self) -> tuple[list[float], ...]:
        """Lists for `over_step`. Piece i ends at sample i; the first and the last are level."""
        widths = np.diff(self.times)
        areas = np.cumsum(widths * (self.values[:-1] + self.values[1:]) / 2)
        lists = (
            self.times,
            self.times - self._tolerance,
            np.r_[self.times[0], self.times],
            np.r_[self.values[0], self.values],
            np.r_[0.0, np.diff(self.values) / widths, 0.0],
            np.r_[0.0, 0.0, areas],
        )
        return tuple(array.tolist() for array in lists)

    def over_step(self, begin: float, end: float) -> float:
        """The value at `end`, or the mean over the step if it holds two samples or more."""
        times, early, origins, values, slopes, areas = self._pieces
        left, right, turns = begin, end, 0.0
        if period := self.period:
            before, after = (begin - times[0]) // period, (end - times[0]) // period
            left, right, turns = begin - before * period, end - after * period, after - before
        last = bisect_right(times, right)
        into = right - origins[last]
        passed = bisect_right(early, right) - bisect_right(early, left)
        if passed + turns * (len(times) - 1) < 2:
            return values[last] + slopes[last] * into + self.trend * end
        first = bisect_right(times, left)
        skipped = left - origins[first]
        area = (
            (turns * areas[-1] + areas[last] - areas[first])
            + into * (values[last] + slopes[last] * into / 2)
            - skipped * (values[first] + slopes[first] * skipped / 2)
        )
        return area / (end - begin) + self.trend * (begin + end) / 2

    def at(self, times: NDArray) -> NDArray:
        """The values at `times`."""
        within = times = np.asarray(times, dtype=float)
        if self.period:
            within = self.times[0] + (times - self.times[0]) % self.period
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
                    f"is {format_duration(self.max_gap)}. Fill the gap, or bridge it with a "
                    f'straight line by max_gap = "{_rounded_up(closes - opens)}".',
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
        for chosen, fate in (
            (gaps[gaps <= self.max_gap + self._tolerance], "filled by straight lines"),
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
