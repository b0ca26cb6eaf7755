"""Borehole files: wide, with a column for each depth, or long, with a row for each."""

import re
from dataclasses import replace
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from pf_fem.readers.records.depths import named_depths
from pf_fem.readers.records.keys import BoreholeFile
from pf_fem.readers.records.layout import Layout
from pf_fem.readers.records.numbers import read_numbers
from pf_fem.readers.records.quantities import convert, given_unit, stated_unit
from pf_fem.readers.records.record import (
    Record,
    blaming,
    format_time,
    in_order,
    open_record,
    read_rows,
    some_rows,
)
from pf_fem.readers.records.spelling import has_digit, kind_of
from pf_fem.readers.records.units import Unit, parse_unit
from pf_fem.support.errors import InputError, suggest

_DEPTH = re.compile(r"(?:(?:sensor.?)?depth|z(?![a-z]))\D*", re.I)
_OTHER_MEASURE = re.compile(r"(?<![a-z])air(?![a-z])|[(\[](?:%|percent|m/s|m3/m3|W/m2)[)\]]", re.I)


def read_borehole(
    source: BoreholeFile, start: datetime | None, period: tuple[float, float]
) -> tuple[Record, NDArray]:
    """The temperatures in the `period` (s), a column for each depth, and those depths in m."""
    from pf_fem.readers.records.times import find_time_columns

    with blaming(source):
        layout = open_record(source, [*(source.columns or ()), source.depth, source.column])
        clock = find_time_columns(layout, source)
        others = [index for index in range(len(layout.names)) if index not in clock]
        numeric = [index for index in others if layout.kinds[index] == "number"]
        named_depth = [i for i in others if _DEPTH.fullmatch(layout.names[i])]
        named_depth = [
            i for i in named_depth if any(map(has_digit, layout.body.sample().column(i)))
        ]
        if source.columns is None and (source.depth or source.column or named_depth):
            depth = _choose(layout, source.depth, named_depth, "depth")
            rest = [index for index in numeric if index != depth]
            likely = [index for index in others if re.search("temp|°", layout.names[index], re.I)]
            column = _choose(layout, source.column, likely or rest, "column")
            record = read_rows(
                layout, source, [(column, "temperature")], start, True, period, depth
            )
            return _downwards(*_widen(_within(record, period), layout, source, depth, column))
        if source.columns is None:
            depths = _headed_depths(layout, source, others, clock[0])
        else:
            unit = parse_unit(source.depth_unit or "")
            listed = source.columns.items()
            depths = {layout.find_key(name, "columns"): _metres(z, unit) for name, z in listed}
        _refuse_twins(layout, depths)
        record = read_rows(
            layout, source, [(i, "temperature") for i in depths], start, True, period
        )
        record = in_order(_within(record, period), layout, list(depths))
        return _downwards(record, np.array(list(depths.values())))


def _within(record: Record, period: tuple[float, float]) -> Record:
    keep = (record.times >= period[0]) & (record.times <= period[1])
    if np.isnan(record.values[keep]).all():
        first, last = (
            format_time(t, record.start) for t in (record.times.min(), record.times.max())
        )
        problem = f"no temperature to compare with. The rows run from {first} to {last}."
        key = "since" if period[0] > record.times.max() else "until" if not keep.all() else None
        raise InputError(problem, key=key)
    return some_rows(record, keep)


def _choose(layout: Layout, given: str | int | None, likely: list[int], key: str) -> int:
    if given is not None:
        return layout.find(given, key)
    if len(likely) != 1:
        what = "depths" if key == "depth" else "temperatures"
        hint = suggest("", filter(None, layout.names))
        raise InputError(f"name the column that holds the {what}. {hint}", key=key)
    return likely[0]


def _headed_depths(
    layout: Layout, source: BoreholeFile, candidates: list[int], time: int
) -> dict[int, float]:
    """Depths from names such as "0.5", "50 cm" or "T_50cm"."""
    corner = re.search(r"depth.*", layout.names[time], re.I)
    shared = parse_unit(source.depth_unit or "")
    shared = shared or (stated_unit(corner[0], [], "length") if corner else None)
    ground = [index for index in candidates if not _OTHER_MEASURE.search(layout.names[index])]
    depths, patterns = {}, set()
    for index, named in zip(ground, named_depths([layout.names[i] for i in ground]), strict=True):
        if named:
            below = next((cell for cell in layout.below[index] if cell in ("m", "cm", "mm")), "")
            unit = parse_unit(named.unit or "") or shared or parse_unit(below)
            depths[index] = _metres(named.depth, unit)
            patterns.add(named.kind)
            if unit is None and (note := "depths taken as m") not in layout.notes:
                layout.notes.append(note)
    if len(patterns) != 1:
        found = "names with depths differ in kind" if depths else "no name gives a depth"
        hint = suggest("", filter(None, (layout.names[index] for index in candidates)))
        raise InputError(f"{found}. Set columns = {{ name = depth }}. {hint}", key="columns")
    unused = [index for index in candidates if index not in depths]
    for index in unused:
        name = layout.names[index]
        damaged = has_digit(name) or kind_of(name) == "empty"
        if layout.kinds[index] == "number" and patterns == {""} and damaged and index in ground:
            problem = f"{layout.label(index)} has no readable depth. Mend its name, or set columns."
            raise InputError(problem, key="columns")
    if names := [layout.names[index] for index in unused if layout.names[index]]:
        layout.notes.append(f"left out, as they name no depth in the ground: {', '.join(names)}")
    return depths


def _metres(depth: float, unit: Unit | None) -> float:
    return round(float(convert(np.array(depth), "length", unit)[0]), 9)


def _refuse_twins(layout: Layout, depths: dict[int, float]) -> None:
    seen: dict[float, int] = {}
    for index, depth in depths.items():
        if seen.setdefault(depth, index) != index:
            pair = f"{layout.label(seen[depth])} and {layout.label(index)}"
            raise InputError(f"{pair} both lie at {depth:g} m. List one of them.", key="columns")


def _widen(
    record: Record, layout: Layout, source: BoreholeFile, depth: int, column: int
) -> tuple[Record, NDArray]:
    """The rows of a long table, gathered into a column for each depth."""
    record = some_rows(record, np.isfinite(record.values[:, 0]))
    use = np.isin(layout.rows, record.rows)
    readings = read_numbers(layout, depth, source.model_copy(update={"missing": None}), use)
    for row in record.rows[np.isnan(readings)][:1]:
        raise InputError(f"row {row} needs both a depth and a temperature.", key="depth")
    try:
        if source.depth_unit:
            unit: Unit | None = given_unit(source.depth_unit, "length")
        else:
            name, below = layout.names[depth], layout.below[depth]
            unit = stated_unit(name, below, "length", layout.units.get(depth, ""))
    except InputError as error:
        raise error.within(key="depth_unit") from None
    metres, remark = convert(readings, "length", unit)
    depths, levels = np.unique(metres.round(9), return_inverse=True)
    record = replace(record, notes=(*record.notes, f"depths from {layout.label(depth)}, {remark}"))
    return in_order(record, layout, [depth, column], levels), depths


def _downwards(record: Record, depths: NDArray) -> tuple[Record, NDArray]:
    """Depths as positive and increasing, without the sensors in the air."""
    notes = list(record.notes)
    if (depths < 0).sum() > (depths > 0).sum():
        if depths.max() > 0:
            raise InputError(
                "most depths are negative but some are positive, so which way is down is unclear. "
                "Give depths below the surface as positive numbers.",
                key="columns",
            )
        depths = np.abs(depths)
        notes.append("negative depths taken as below the surface")
    if (depths < 0).any():
        notes.append(f"left out, as they lie above the surface: {(depths < 0).sum()} sensors")
    order = [index for index in np.argsort(depths) if depths[index] >= 0]
    return replace(record, values=record.values[:, order], notes=tuple(notes)), depths[order]
