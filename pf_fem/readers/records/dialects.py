"""Formats whose header says more than the names of the columns: SMET, and RBR's loggers."""

import re
from contextlib import suppress
from datetime import datetime

import numpy as np

from pf_fem.readers.records.layout import Layout
from pf_fem.readers.records.rows import Rows
from pf_fem.readers.records.spelling import NUMBER, Kind, is_value, kind_of
from pf_fem.support.errors import InputError
from pf_fem.support.units import DAY

# SMET fixes the unit of each standard field, which holds after the multiplier and the offset.
_SMET_UNITS = {
    r"T(?:A|D|SS|SG|S(?:OIL)?_?[\d@].*)(?:_.*)?": "K",
    "HS(?:_.*)?": "m",
    "[IOR][SL]WR": "W/m2",
    "VW(?:_MAX)?": "m/s",
    "RH": "1",
    "P": "Pa",
    "PSUM|SWE": "kg/m2",
    "PINT": "mm/h",
}
_PACKING_KEYS = (("scale_factor", "units_multiplier"), ("add_offset", "add_value", "units_offset"))
_JULIAN_DAY_OF_1970 = 2440587.5


def read_smet(rows: Rows, notes: list[str]) -> Layout:
    """The table of a SMET file, as MeteoIO and SNOWPACK write them."""
    header, first = {}, len(rows)
    for position, row in enumerate(rows):
        if row[0].upper() == "[DATA]":
            first = position + 1
            break
        key, _, value = " ".join(row).partition("=")
        header[key.strip().lower()] = value.split()
    names, body = header.get("fields", []), rows.take(slice(first, None))
    if not names or not len(body) or "BINARY" in rows[0]:
        raise InputError("is SMET, but lacks fields in its header or text under [DATA].")

    def numbers(key: str, default: list[float]) -> list[float]:
        cells = header.get(key, [])
        try:
            found = [float(cell) for cell in cells] or default
        except ValueError:
            found = []
        if len(found) != len(default) or not np.isfinite(found).all():
            raise InputError(f"{key} in the header should have {len(default)} numbers. Mend it.")
        return found

    factors = numbers("units_multiplier", [1.0] * len(names))
    offsets = numbers("units_offset", [0.0] * len(names))
    packing = dict(enumerate(zip(factors, offsets, strict=True)))
    units = {
        index: unit
        for index, name in enumerate(names)
        for pattern, unit in _SMET_UNITS.items()
        if re.fullmatch(pattern, name)
    }
    below: list[list[str]] = [[] for _ in names]
    minutes = round(60 * numbers("tz", [0.0])[0])
    zone = "UTC{}{:02}:{:02}".format("-" if minutes < 0 else "+", *divmod(abs(minutes), 60))
    if "timestamp" in names:
        below[names.index("timestamp")] = [zone] if "tz" in header else []
    elif "julian" in names:
        index = names.index("julian")
        names[index] = f"time (days since 1970-01-01 {zone})"
        packing[index] = (1.0, -_JULIAN_DAY_OF_1970)
    notes.append("SMET: units_multiplier and units_offset are applied first")
    kinds = [kind_of("2000-01-01" if name == "timestamp" else "0") for name in names]
    missing = tuple(numbers("nodata", [-999.0]))
    return Layout(names, below, kinds, body, notes, units=units, packing=packing, missing=missing)


def stated_packing(header: list[list[str]]) -> dict[int, tuple[float, float]]:
    """Factors and offsets as SMET's heirs, NEAD and iCSV, list them: "# scale_factor = 1,0.01"."""
    lists: list[dict[int, float]] = [{}, {}]
    for row in header:
        key, _, first = row[0].partition("=")
        cells = [first.strip(), *row[1:]]
        for found, keys in zip(lists, _PACKING_KEYS, strict=True):
            if key.strip("# ") in keys:
                with suppress(ValueError):
                    found.update(enumerate(map(float, cells)))
    factors, offsets = lists
    return {i: (factors.get(i, 1.0), offsets.get(i, 0.0)) for i in factors | offsets}


def read_rbr(rows: Rows, notes: list[str]) -> Layout:
    """The table of an RBR logger. Its header names only the channels; rows may have no time."""
    head = list(rows.take(slice(500)))
    # Calibration constants are rows of numbers too, but no row of plain words precedes them.
    found = [
        position
        for position in range(1, len(head) - 1)
        if not any(map(is_value, head[position]))
        and all(is_value(cell) or kind_of(cell) == "empty" for cell in head[position + 1])
    ]
    if not found:
        raise InputError("is from an RBR logger, but has no row of names above its readings.")
    names = [name for name in head[found[0]] if name not in ("Date", "&", "Time")]
    remarks = "\n".join(" ".join(row) for row in head[: found[0]])
    body = rows.take(slice(found[0] + 1, None))
    if NUMBER.fullmatch(body[0][0]):
        for number in body.numbers[body.widths != len(names)][:1]:
            raise InputError(f"row {number} lacks a channel, or is no reading. Mend it.")
        columns = [body.column(index).padded() for index in range(len(names))]
        body = Rows.of_columns([*columns, _rbr_times(remarks, len(body))], body.numbers)
        names.append("time")
        notes.append("the rows have no times: they follow from Logging start and Sample period")
    else:
        names = ["date", "time", *names]
    kinds: list[Kind] = [kind_of(cell) for cell in [*body[0], *[""] * len(names)][: len(names)]]
    return Layout(names, [[] for _ in names], kinds, body, notes, remarks)


def _rbr_times(header: str, count: int) -> np.ndarray:
    start = re.search(r"Logging start (?:\d\d)?(\d\d/\d\d/\d\d \d\d:\d\d:\d\d)", header)
    period = re.search(r"Sample period (?:(\d+) days? )?(\d+):(\d\d):(\d\d)", header)
    try:
        if not (start and period):
            raise ValueError
        first = np.datetime64(datetime.strptime(start[1], "%y/%m/%d %H:%M:%S"), "s")
    except ValueError:
        raise InputError(
            "its rows have no times, and its header no readable Logging start and Sample period. "
            "Export it again with time stamps."
        ) from None
    if (stated := re.search(r"number of samples = (\d+)", header)) and int(stated[1]) != count:
        raise InputError(
            f"has {count} rows without times, but its header counts {stated[1]}. If rows were cut "
            "out, mend Logging start and the number of samples, or export it with time stamps."
        )
    seconds = np.dot([int(part or 0) for part in period.groups()], [DAY, 3600, 60, 1])
    return np.datetime_as_string(first + int(seconds) * np.arange(count))
