"""Columns of a file as numbers on one time axis, in order and in the project's units."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from itertools import chain
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pf_fem.readers.records.keys import RecordFile, TableFile
from pf_fem.readers.records.layout import Layout, read_layout
from pf_fem.readers.records.numbers import read_numbers, without_sentinels
from pf_fem.readers.records.quantities import (
    UNITS,
    Quantity,
    check_temperatures,
    convert,
    refuse_hint_of_fahrenheit,
    stated_unit,
    unit_named,
)
from pf_fem.readers.records.spelling import NUMBER
from pf_fem.support.errors import InputError, InputWarning
from pf_fem.support.units import format_duration

_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


@dataclass(frozen=True, eq=False)
class Record:
    """Measurements against time."""

    times: NDArray
    """Seconds from time 0, (n,)."""
    values: NDArray
    """In °C, m or m³/m³, (n, columns); NaN where missing."""
    rows: NDArray
    """The row of the file that each time came from, (n,)."""
    start: datetime | None
    """The date of time 0 on the file's clock, if the file has dates."""
    notes: tuple[str, ...]
    """What the reader decided, for the user to see."""


def read_columns(
    source: RecordFile | str | PathLike[str],
    columns: Sequence[tuple[str | int, Quantity]],
    start: datetime | None = None,
    *,
    needs_start: bool = False,
) -> Record:
    """Several `columns`, each a name or position with its quantity, at increasing times.

    Without a `start`, dates count from the first of them, unless the caller `needs_start`.
    `source.unit` goes to the columns whose quantity it measures.
    """
    source = source if isinstance(source, RecordFile) else RecordFile(file=Path(source))
    with blaming(source):
        layout = open_record(source, [column for column, _ in columns])
        chosen = [(layout.find(column, "column"), quantity) for column, quantity in columns]
        suited = UNITS[unit_named(source.unit or "") or "m"][0]
        anywhere = any(quantity == suited for _, quantity in chosen)
        units = [source.unit if kind == suited or not anywhere else None for _, kind in chosen]
        return in_order(read_rows(layout, source, chosen, units, start, needs_start), source)


def read_table(source: TableFile | str | PathLike[str]) -> tuple[list[str], NDArray]:
    """The names and values, (rows, columns), of the numeric columns of a table without times.

    Names are empty if there is no header. Rows keep their order, and none may lack a value.
    """
    source = source if isinstance(source, TableFile) else TableFile(file=Path(source))
    with blaming(source):
        layout = read_layout(source)
        columns = [index for index, kind in enumerate(layout.kinds) if kind == "number"]
        if not columns:
            raise InputError("has no column of numbers.")
        # A first row with a faulty first value passes for a row of names or units.
        for cell in filter(NUMBER.fullmatch, chain(layout.names, *layout.below)):
            raise InputError(f"the row with {cell!r} is neither a header nor a whole row. Mend it.")
        use = layout.uncommented()
        values = np.column_stack([read_numbers(layout, index, source, use) for index in columns])
        use &= ~np.isnan(values).all(axis=1)
        for row, column in np.argwhere(np.isnan(values) & use[:, None])[:1]:
            raise InputError(f"row {layout.rows[row]}: {layout.label(columns[column])} is empty.")
        return [layout.names[index] for index in columns], values[use]


@contextmanager
def blaming(source: TableFile) -> Iterator[None]:
    """Name the file in every failure to read it."""
    try:
        if not source.file.is_file():
            raise InputError("is a folder." if source.file.is_dir() else "there is no such file.")
        yield
    except InputError as error:
        raise InputError(error.problem, source.file, error.key) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", source.file) from None


def open_record(source: RecordFile, columns: Sequence[str | int | None]) -> Layout:
    """The table in a file of any kind, from which `columns` are to be read."""
    wanted = [column for column in columns if isinstance(column, str)]
    with source.file.open("rb") as stream:
        is_netcdf = stream.read(4) in _NETCDF
    if is_netcdf:
        from pf_fem.readers.records.netcdf import read_point

        return read_point(source, wanted)
    if source.location is not None:
        raise InputError("only a NetCDF grid has locations. Remove this key.", key="location")
    return read_layout(
        source, wanted + [name for name in source.time or () if isinstance(name, str)]
    )


def read_rows(
    layout: Layout,
    source: RecordFile,
    columns: Sequence[tuple[int, Quantity]],
    units: Sequence[str | None],
    start: datetime | None,
    needs_start: bool = True,
) -> Record:
    """The `columns` in the file's own order, with the `units` that the user gave for them."""
    from pf_fem.readers.records.times import find_time_columns, read_times, timed_rows

    clock = find_time_columns(layout, source)
    for index in {index for index, _ in columns}.intersection(clock):
        raise InputError(f"{layout.label(index)} holds the time. Choose another.", key="column")
    use = timed_rows(layout, clock, [index for index, _ in columns])
    times, zero = read_times(layout, clock, use, source, start, needs_start)
    rows, values = layout.rows[use], []
    remarks: dict[str, list[str]] = {}
    for (index, quantity), unit in zip(columns, units, strict=True):
        readings = without_sentinels(read_numbers(layout, index, source, use)[use], quantity)
        try:
            stated = (
                None if unit else stated_unit(layout.names[index], layout.below[index], quantity)
            )
            if quantity == "temperature" and not (unit or stated):
                refuse_hint_of_fahrenheit(layout.remarks)
            converted, remark = convert(readings, quantity, unit, stated)
        except InputError as error:
            raise error.within(key="unit") from None
        if quantity == "temperature":
            check_temperatures(converted, readings, rows, insisted=unit is not None)
        values.append(converted)
        remarks.setdefault(remark, []).append(layout.label(index).removeprefix("column "))
    told = [
        f"column{'s' * (len(labels) > 1)} {', '.join(labels)} {remark}"
        for remark, labels in remarks.items()
    ]
    return Record(times, np.column_stack(values), rows, zero, (*told, *layout.notes))


def in_order(record: Record, source: RecordFile) -> Record:
    """`record` sorted by time, with the rows of one time merged into their mean."""
    times, first, group = np.unique(record.times, return_index=True, return_inverse=True)
    notes = list(record.notes)
    if (np.diff(record.times) < 0).any():
        notes.append("rows sorted by time")
    if len(times) == len(record.times):
        return Record(times, record.values[first], record.rows[first], record.start, tuple(notes))
    shape = (len(times), record.values.shape[1])
    low, high = np.full(shape, np.nan), np.full(shape, np.nan)
    total, count = np.zeros(shape), np.zeros(shape)
    np.fmin.at(low, group, record.values)
    np.fmax.at(high, group, record.values)
    np.add.at(total, group, np.nan_to_num(record.values))
    np.add.at(count, group, ~np.isnan(record.values))
    clashes = np.flatnonzero((high > low).any(axis=1))
    if clashes.size:
        rows = np.unique(record.rows[group == clashes[0]])
        moment = format_time(times[clashes[0]], record.start)
        found = f"rows {rows[0]} and {rows[-1]} give different values for {moment}"
        # A clock set back now and then is normal; more means a lost hour column or mixed sensors.
        if clashes.size > len(times) / 20:
            raise InputError(
                f"{found}, as happens at {clashes.size} of {len(times)} times. "
                "List every column of the time, or keep one sensor in the file.",
                key="time",
            )
        notes.append(f"{found}; the mean is used at {clashes.size} such times")
        warnings.warn(f"{source.file}: {notes[-1]}.", InputWarning, stacklevel=2)
    if merged := int((count.max(axis=1) - 1).clip(0).sum()):
        notes.append(f"repeated rows merged: {merged}")
    values = np.where(high > low, total / np.maximum(count, 1), low)
    return replace(record, times=times, values=values, rows=record.rows[first], notes=tuple(notes))


def format_time(seconds: float, start: datetime | None) -> str:
    """A time of the run: as a date if time 0 is `start`, or else as a duration."""
    if start is not None:
        try:
            elapsed = timedelta(seconds=round(seconds))
            if start.tzinfo is None:
                return str(start + elapsed)
            return str((start.astimezone(UTC) + elapsed).astimezone(start.tzinfo))
        except (OverflowError, ValueError):
            pass
    return format_duration(seconds)
