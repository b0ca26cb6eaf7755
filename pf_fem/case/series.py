"""A value that follows a column of a file, or an array, through time."""

import math
import tempfile
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from pf_fem.case import arrays
from pf_fem.case.samples import COINCIDENT, Samples
from pf_fem.physics.energy_balance import dew_point
from pf_fem.readers.records import Column, Quantity, RecordFile
from pf_fem.readers.records.layout import Layout
from pf_fem.readers.records.quantities import CONSERVED, SYMBOLS
from pf_fem.readers.records.weather import read_quantity
from pf_fem.support.errors import InputError
from pf_fem.support.remembering import remembered
from pf_fem.support.schema import Duration, File, either
from pf_fem.support.units import DAY, YEAR, format_duration, parse_duration, parse_rate

GAP_IN_SPACINGS = 6
"""The default `max_gap`, in median spacings."""
ROUNDED_AWAY = 5.0
"""Pa. A vapour pressure of 0 is that of very cold air, in a file that rounds to 0.1 hPa."""

Columns = Annotated[
    str | int | tuple[str | int, ...],
    either(lambda given: int(isinstance(given, list | tuple)), Column, tuple[Column, ...]),
]
"""One column, or several that make one value, as the components of the wind do."""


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
    column: Columns | None = None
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
        record, spans, is_vapour = read_quantity(
            self, columns_of(self), quantity, start, needed, layout
        )
        known = ~np.isnan(record.values[:, 0])
        times, values, rows = record.times[known], record.values[known, 0], record.rows[known]
        if len(times) < 2:
            problem = f"a series needs two values, and column {self.column!r} has {len(times)}."
            raise InputError(problem, self.file, "column")
        if is_vapour:
            values = dew_point(np.where(values > 0, values, ROUNDED_AWAY)) + (self.offset or 0.0)
        notes, doubts, overhang = list(record.notes), list(record.doubts), record.overhang
        if not known.all():
            notes.append(f"missing values: {(~known).sum()}, first in row {record.rows[~known][0]}")
        spacing = float(np.median(np.diff(times)))
        dry = spans is not None and quantity == "precipitation"
        if spans is not None:
            spans = spans[known]
            times, values, rows = _held(spans, values, rows, dry)
            overhang = float(np.ptp(spans[0])), 0.0
            doubts += _about_dry_gaps(spans, end) if dry else []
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
            doubts=tuple(doubts),
            has_unit=record.has_units,
            overhang=overhang,
            conserved=quantity in CONSERVED,
            held=spans is not None,
            bridge="count it as dry" if dry else Samples.bridge,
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


def columns_of(series: Series) -> list[str | int]:
    """The columns that a series reads from its file."""
    column = series.column
    return list(column) if isinstance(column, tuple) else [column] if column else []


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


def _held(spans: NDArray, values: NDArray, rows: NDArray, dry: bool) -> tuple[NDArray, ...]:
    """A sample where each row's span ends, and one more for each gap between the spans."""
    after = 1 + np.flatnonzero(spans[1:, 0] > spans[:-1, 1])
    filling = 0.0 if dry else (values[after - 1] + values[after]) / 2
    return (
        np.insert(spans[:, 1], after, spans[after, 0]),
        np.insert(values, after, filling),
        np.insert(rows, after, rows[after]),
    )


def _about_dry_gaps(spans: NDArray, end: float) -> list[str]:
    used = spans.clip(0, end) if 0 < end <= spans[-1, 1] else spans
    lost = float((used[1:, 0] - used[:-1, 1]).sum())
    if lost <= 0.01 * np.ptp(used):
        return []
    return [f"has no value for {format_duration(lost)} in all, which counts as dry."]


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
