"""Pairs of temperature and liquid water content, read from a logger file or a table."""

import re
import warnings
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from pf_fem.readers.records import Quantity, RecordFile, read_columns
from pf_fem.readers.records.layout import Layout
from pf_fem.readers.records.record import blaming, open_record
from pf_fem.readers.records.selection import refuse_several_records
from pf_fem.readers.records.values import read_values
from pf_fem.support.errors import InputError, InputWarning
from pf_fem.support.typing import Floats
from pf_fem.support.units import format_duration

_NAMES = {
    "temperature": r"temp|°|deg|^t(_?soil)?(?![a-z])",
    "liquid": r"water(?!.?temp)|liquid|unfrozen|moist|[vsu]wc|theta|θ|m[3³]/",
}


@dataclass(frozen=True, eq=False)
class Measurements:
    """They begin at the first row that has both values."""

    time: Floats | None
    """Seconds, if the file has times."""
    temperature: Floats
    """°C, never missing."""
    liquid: Floats
    """m³/m³, NaN where missing."""
    start: datetime | None
    notes: tuple[str, ...]


def read_measurements(
    source: RecordFile, temperature: str | int | None, liquid: str | int | None
) -> Measurements:
    """Columns that are not named are found by their headers. There may be no times."""
    if source.scale is not None or source.offset is not None:
        raise InputError("scale and offset would change both columns. State the unit instead.")
    with blaming(source):
        layout = open_record(source, [temperature, liquid])
        first, second = _find(layout, temperature, "temperature"), _find(layout, liquid, "liquid")
        if first == second:
            raise InputError(f"{layout.label(first)} cannot be both temperature and liquid water.")
        columns: list[tuple[int, Quantity]] = [(first, "temperature"), (second, "fraction")]
        others = {kind for i, kind in enumerate(layout.kinds) if i not in (first, second)}
        if others <= {"empty", "text"} and not (source.time or source.date_format):
            use = layout.uncommented()
            refuse_several_records(layout, source, use, [first, second], None)
            time, start, rows = None, None, layout.rows[use]
            values, notes, _ = read_values(layout, source, columns, use)
            notes.insert(0, "no times: rows are taken in order, and no kinetic rate is fitted")
        else:
            record = read_columns(source, [(index + 1, kind) for index, kind in columns])
            time, start, rows, values = record.times, record.start, record.rows, record.values
            notes = list(record.notes)
            for doubt in record.doubts:
                warnings.warn(f"{source.file}: {doubt}", InputWarning, stacklevel=3)
        for row in np.flatnonzero((values[:, 1] < -0.1) | (values[:, 1] > 1))[:1]:
            raise InputError(
                f"row {rows[row]}: {values[row, 1]:g} is no water content in m³/m³. Set "
                'unit = "%" for per cent, or list it under missing.'
            )
        known = ~np.isnan(values)
        use = known[:, 0] & np.logical_or.accumulate(known.all(axis=1))
        if use.sum() < 2:
            raise InputError("has under two rows with both a temperature and a water content.")
    if time is not None:
        time = time[use]
        if (steps := np.diff(time)).max() > 10 * np.median(steps):
            notes.append(f"gaps of up to {format_duration(steps.max())} are crossed in one step")
    return Measurements(time, values[use, 0], values[use, 1], start, tuple(notes))


def _find(layout: Layout, column: str | int | None, key: str) -> int:
    if isinstance(column, str) and column.isdecimal() and column not in layout.names:
        column = int(column)
    if column is not None:
        return layout.find(column, key)
    found = [i for i, name in enumerate(layout.names) if re.search(_NAMES[key], name, re.I)]
    if len(found) != 1:
        labels = ", ".join(map(layout.label, (found or range(len(layout.names)))[:40]))
        raise InputError(f"cannot tell which column it is. Give --{key} one of: {labels}.", key=key)
    return found[0]
