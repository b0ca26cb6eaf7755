"""Borehole files: wide, with a column for each depth, or long, with a row for each."""

import re
from dataclasses import replace
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from pf_fem.readers.records.keys import BoreholeFile
from pf_fem.readers.records.layout import Layout
from pf_fem.readers.records.numbers import read_numbers
from pf_fem.readers.records.quantities import convert, stated_unit
from pf_fem.readers.records.record import Record, blaming, in_order, open_record, read_rows
from pf_fem.readers.records.spelling import has_digit, kind_of
from pf_fem.support.errors import InputError, suggest

LARGEST_TABLE = 50_000_000
_DEPTH = re.compile(r"(?:(?:sensor.?)?depth|z(?![a-z]))\D*", re.I)
_BARE = re.compile(r"([+-]?\d*[.,]?\d+(?:[eE][+-]?\d\d?)?)()(?: ?[(\[][^\d)\]]*[)\]])?")
_WITH_UNIT = re.compile(
    r"((?:^-|(?<=[ _(])-)?\d*[.,]?\d+)[ _]?[(\[]?(mm|cm|m|in|ft)(?![a-z])", re.I
)


def read_borehole(source: BoreholeFile, start: datetime | None) -> tuple[Record, NDArray]:
    """The temperatures, one column for each depth, and those depths in m, increasing."""
    from pf_fem.readers.records.times import find_time_columns

    with blaming(source):
        layout = open_record(source, [*(source.columns or ()), source.depth, source.column])
        clock = find_time_columns(layout, source)
        others = [index for index in range(len(layout.names)) if index not in clock]
        numeric = [index for index in others if layout.kinds[index] == "number"]
        named_depth = [i for i in numeric if _DEPTH.fullmatch(layout.names[i])]
        if source.columns is not None:
            record, depths = _read_wide(layout, source, _listed_depths(layout, source), start)
        elif source.depth or source.column or named_depth:
            depth = _choose(layout, source.depth, named_depth, "depth")
            rest = [index for index in numeric if index != depth]
            likely = [index for index in others if re.search("temp|°", layout.names[index], re.I)]
            column = _choose(layout, source.column, likely or rest, "column")
            record, depths = _read_long(layout, source, depth, column, start)
        else:
            headed = _headed_depths(layout, source, others, clock[0])
            record, depths = _read_wide(layout, source, headed, start)
        return _downwards(in_order(record, source), depths)


def _choose(layout: Layout, given: str | int | None, likely: list[int], key: str) -> int:
    if given is not None:
        return layout.find(given, key)
    if len(likely) != 1:
        what = "depths" if key == "depth" else "temperatures"
        hint = suggest("", filter(None, layout.names))
        raise InputError(f"name the column that holds the {what}. {hint}", key=key)
    return likely[0]


def _listed_depths(layout: Layout, source: BoreholeFile) -> dict[int, float]:
    depths = {}
    for name, depth in (source.columns or {}).items():
        # The keys of a table are always text, so "3" is a position unless a column has that name.
        is_position = re.fullmatch(r"[1-9]\d{0,5}", name) and not any(
            map(_BARE.fullmatch, layout.names)
        )
        index = layout.find(int(name) if is_position else name, "columns")
        depths[index] = _metres(depth, source.depth_unit)
    return depths


def _headed_depths(
    layout: Layout, source: BoreholeFile, candidates: list[int], time: int
) -> dict[int, float]:
    """Depths from names such as "0.5", "50 cm" or "T_50cm"."""
    corner = re.search(r"depth.*", layout.names[time], re.I)
    shared = source.depth_unit or (stated_unit(corner[0], [], "length") if corner else None)
    depths, patterns = {}, set()
    for index in candidates:
        name = layout.names[index]
        if match := _WITH_UNIT.search(name) or _BARE.fullmatch(name):
            below = [cell for cell in layout.below[index] if cell in ("m", "cm", "mm")]
            unit = match[2] or shared or next(iter(below), None)
            depths[index] = _metres(float(match[1].replace(",", ".")), unit)
            patterns.add(
                re.sub(r"[\W\d_]+", "", name[: match.start()] + name[match.end() :]).lower()
            )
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
        if layout.kinds[index] == "number" and patterns == {""} and damaged:
            problem = f"{layout.label(index)} has no readable depth. Mend its name, or set columns."
            raise InputError(problem, key="columns")
    if names := [layout.names[index] for index in unused if layout.names[index]]:
        layout.notes.append(f"left out, as they name no depth: {', '.join(names)}")
    return depths


def _metres(depth: float, unit: str | None) -> float:
    return round(float(convert(np.array(depth), "length", unit, None)[0]), 9)


def _read_wide(
    layout: Layout, source: BoreholeFile, depths: dict[int, float], start: datetime | None
) -> tuple[Record, NDArray]:
    seen: dict[float, int] = {}
    for index, depth in depths.items():
        if seen.setdefault(depth, index) != index:
            pair = f"{layout.label(seen[depth])} and {layout.label(index)}"
            raise InputError(f"{pair} both lie at {depth:g} m. List one of them.", key="columns")
    units = [source.unit] * len(depths)
    record = read_rows(layout, source, [(index, "temperature") for index in depths], units, start)
    return record, np.array(list(depths.values()))


def _read_long(
    layout: Layout, source: BoreholeFile, depth: int, column: int, start: datetime | None
) -> tuple[Record, NDArray]:
    record = read_rows(layout, source, [(column, "temperature")], [source.unit], start)
    known = np.isfinite(record.values[:, 0])
    use = np.isin(layout.rows, record.rows[known])
    readings = read_numbers(layout, depth, source.model_copy(update={"missing": None}), use)[use]
    if np.isnan(readings).any() or not known.any():
        row = record.rows[known][np.isnan(readings)][0] if known.any() else record.rows[0]
        raise InputError(f"row {row} needs both a depth and a temperature.", key="depth")
    try:
        given = source.depth_unit
        stated = None if given else stated_unit(layout.names[depth], layout.below[depth], "length")
    except InputError as error:
        raise error.within(key="depth_unit") from None
    metres, remark = convert(readings, "length", given, stated)
    depths, place = np.unique(metres.round(9), return_inverse=True)
    if len(depths) * len(place) > LARGEST_TABLE:
        problem = f"{len(depths)} depths in {len(place)} rows are too many. Round or thin them."
        raise InputError(problem, key="depth")
    # Each row fills its own depth; merging the rows of one time then makes the table wide.
    values = np.full((len(place), len(depths)), np.nan)
    values[np.arange(len(place)), place] = record.values[known, 0]
    notes = (*record.notes, f"depths from {layout.label(depth)}, {remark}")
    return Record(record.times[known], values, record.rows[known], record.start, notes), depths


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
