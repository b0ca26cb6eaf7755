"""Columns of a file as numbers on one time axis, in order and in the project's units."""

import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from itertools import chain
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pf_fem.readers.records.headers import read_layout
from pf_fem.readers.records.keys import RasterFile, RecordFile, TableFile
from pf_fem.readers.records.layout import Layout
from pf_fem.readers.records.numbers import read_numbers
from pf_fem.readers.records.quantities import Quantity
from pf_fem.readers.records.selection import refuse_by_difference, refuse_several_records
from pf_fem.readers.records.spelling import NUMBER
from pf_fem.readers.records.values import read_values
from pf_fem.support.errors import InputError
from pf_fem.support.units import format_duration

_LARGEST_TABLE = 50_000_000
_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


@dataclass(frozen=True, eq=False)
class Record:
    """Measurements against time."""

    times: NDArray
    """Seconds from time 0, (n,)."""
    values: NDArray
    """In °C or SI, (n, columns); NaN where missing."""
    rows: NDArray
    """The row of the file that each time came from, (n,)."""
    start: datetime | None
    """The date of time 0 on the file's clock, if the file has dates."""
    notes: tuple[str, ...]
    """What the reader decided, for the user to see."""
    doubts: tuple[str, ...] = ()
    """What the user must be warned of."""
    has_units: bool = False
    """Whether the file or the user stated every unit."""
    overhang: tuple[float, float] = (0.0, 0.0)
    """The seconds by which the first and the last value reach beyond their times, as means do."""


def read_columns(
    source: RecordFile | str | PathLike[str],
    columns: Sequence[tuple[str | int, Quantity]],
    start: datetime | None = None,
    *,
    needs_start: bool = False,
    period: tuple[float, float] | None = None,
    layout: Layout | None = None,
) -> Record:
    """Several `columns`, each a name or position with its quantity, at increasing times.

    Without a `start`, dates count from the first of them, unless the caller `needs_start`.
    Outside the `period` (s), a damaged or impossible reading is missing and not refused.
    A `layout` is the file's table, if that has been read already.
    """
    source = source if isinstance(source, RecordFile) else RecordFile(file=Path(source))
    with blaming(source):
        layout = layout or open_record(source, [column for column, _ in columns])
        chosen = [(layout.find(column, "column"), quantity) for column, quantity in columns]
        record = read_rows(layout, source, chosen, start, needs_start, period)
        return in_order(record, layout, [index for index, _ in chosen])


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
        filled = ~np.isnan(values).all(axis=1)
        for row, column in np.argwhere(np.isnan(values) & filled[:, None])[:1]:
            label = layout.label(columns[column])
            raise InputError(f"row {layout.rows[use][row]}: {label} is empty.")
        return [layout.names[index] for index in columns], values[filled]


@contextmanager
def blaming(source: TableFile | RasterFile) -> Iterator[None]:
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
    if is_gridded(source):
        from pf_fem.readers.records.netcdf.point import read_point

        return read_point(source, wanted)
    return read_layout(
        source, wanted + [name for name in source.time or () if isinstance(name, str)]
    )


def is_gridded(source: RecordFile) -> bool:
    """Whether the file is NetCDF. Any other is refused if it is given a location."""
    if not (gridded := is_netcdf(source.file)) and source.location is not None:
        raise InputError("only a NetCDF grid has locations. Remove this key.", key="location")
    return gridded


def is_netcdf(file: Path) -> bool:
    """By its first bytes. A ZIP of NetCDF files counts."""
    with file.open("rb") as stream:
        mark = stream.read(4)
    if mark == b"PK\x03\x04":
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(file) as archive:
            return any(name.endswith(".nc") for name in archive.namelist())
    return mark in _NETCDF


def read_rows(
    layout: Layout,
    source: RecordFile,
    columns: Sequence[tuple[int, Quantity]],
    start: datetime | None,
    needs_start: bool = True,
    period: tuple[float, float] | None = None,
    depth: int | None = None,
) -> Record:
    """The `columns` in the file's own order. A long table also has a column of `depth`."""
    from pf_fem.readers.records.times import find_time_columns, read_times, timed_rows

    clock, indices = find_time_columns(layout, source), [index for index, _ in columns]
    for index in set(indices).intersection(clock):
        raise InputError(f"{layout.label(index)} holds the time. Choose another.", key="column")
    use = timed_rows(layout, clock, indices)
    refuse_several_records(layout, source, use, clock + indices, depth)
    times, zero = read_times(layout, clock, use, source, start, needs_start)
    matters = None if period is None else (times >= period[0]) & (times <= period[1])
    values, told, has_units = read_values(layout, source, columns, use, times, matters, zero)
    spans = layout.durations
    first, last = (0, 0) if spans is None else spans[use][[times.argmin(), times.argmax()]]
    overhang = float(first) / 2, float(last) / 2
    notes, doubts = (*told, *layout.notes), tuple(layout.doubts)
    return Record(times, values, layout.rows[use], zero, notes, doubts, has_units, overhang)


def some_rows(record: Record, chosen: NDArray) -> Record:
    """`record` with only the `chosen` rows."""
    times, values, rows = (array[chosen] for array in (record.times, record.values, record.rows))
    return replace(record, times=times, values=values, rows=rows)


def in_order(
    record: Record, layout: Layout, read: Sequence[int], levels: NDArray | None = None
) -> Record:
    """`record` sorted by time, with the rows of one time merged into their mean.

    `read` are the columns of `layout` that it came from. With `levels`, each row has one value,
    which goes to the column of that number.
    """
    if levels is None and (np.diff(record.times) > 0).all():
        return record
    notes, doubts = list(record.notes), list(record.doubts)
    if levels is None and (np.diff(record.times) < 0).any():
        notes.append("rows sorted by time")
    times, first, group = np.unique(record.times, return_index=True, return_inverse=True)
    width = record.values.shape[1] if levels is None else int(levels.max()) + 1
    if len(times) * width > _LARGEST_TABLE and levels is not None:
        problem = f"{width} depths at {len(times)} times are too many. Round or thin them."
        raise InputError(problem, key="depth")
    slots = group[:, None] * width + (np.arange(width) if levels is None else levels[:, None])
    known = ~np.isnan(record.values)
    slots, values = slots[known], record.values[known]
    merged = np.full(len(times) * width, np.nan)
    merged[slots] = values
    count = np.bincount(slots, minlength=merged.size)
    if (unequal := np.flatnonzero(values != merged[slots])).size:
        clashes = np.unique(slots[unequal])
        rows = np.broadcast_to(record.rows[:, None], known.shape)[known][slots == clashes[0]]
        moment = format_time(times[clashes[0] // width], record.start)
        found = f"rows {rows[0]} and {rows[-1]} give different values for {moment}"
        often = len(np.unique(clashes // width))
        # A clock set back now and then is normal; more means a lost hour column or mixed sensors.
        if often > len(times) / 20:
            refuse_by_difference(layout, rows[[0, -1]], read)
            raise InputError(
                f"{found}, as happens at {often} of {len(times)} times. "
                "List every column of the time, or choose one sensor's rows with where.",
                key="time",
            )
        notes.append(f"{found}; the mean is used at {often} such times")
        doubts.append(f"{notes[-1]}.")
        merged[clashes] = np.bincount(slots, values)[clashes] / count[clashes]
    if repeated := int((count.reshape(-1, width).max(axis=1) - 1).clip(0).sum()):
        notes.append(f"repeated rows merged: {repeated}")
    record = replace(record, times=times, values=merged.reshape(-1, width), rows=record.rows[first])
    return replace(record, notes=tuple(notes), doubts=tuple(doubts))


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
