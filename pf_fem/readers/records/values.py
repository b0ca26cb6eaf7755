"""From the numbers of a column to values: converted, scaled, and refused if impossible."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from pf_fem.readers.records import quantities
from pf_fem.readers.records.keys import RecordFile
from pf_fem.readers.records.layout import Layout
from pf_fem.readers.records.numbers import read_numbers, without_sentinels
from pf_fem.readers.records.quantities import Quantity
from pf_fem.readers.records.spans import as_rates
from pf_fem.readers.records.units import Unit, parse_unit
from pf_fem.support.errors import InputError
from pf_fem.support.units import DAY, format_duration


def read_values(
    layout: Layout,
    source: RecordFile,
    columns: Sequence[tuple[int, Quantity]],
    use: NDArray,
    times: NDArray | None = None,
    matters: NDArray | None = None,
    start: datetime | None = None,
) -> tuple[NDArray, list[str], bool]:
    """The values, (rows in `use`, columns), notes on their units, and whether all units are known.

    `source.unit` goes to the columns whose quantity it measures. In rows that `matters` leaves
    out, a damaged or impossible reading is missing and not refused. `times` count from `start`.
    """
    given = parse_unit(source.unit or "")
    suited = [given is not None and quantities.suits(given, quantity) for _, quantity in columns]
    values = np.empty((np.count_nonzero(use), len(columns)))
    remarks: dict[str, list[str]] = {}
    known = True
    for position, (index, quantity) in enumerate(columns):
        key = source.unit if suited[position] or not any(suited) else None
        readings = without_sentinels(read_numbers(layout, index, source, use, matters), quantity)
        try:
            unit = unit_of(layout, index, quantity, key)
            converted = layout.unpack(index, readings)
            if unit and times is not None and quantity in quantities.CONSERVED:
                durations = None if layout.durations is None else layout.durations[use]
                converted, unit = as_rates(converted, unit, quantity, times, start, durations)
            if unit and quantities.is_amount(unit, quantity):
                converted, unit = _as_rate(converted, unit, layout, use, times)
            converted, remark = quantities.convert(converted, quantity, unit)
        except InputError as error:
            raise error.within(key="unit") from None
        if unit:
            _check_scale(unit, source.scale, layout, index)
        if source.scale is not None or source.offset is not None:
            scale, offset = 1.0 if source.scale is None else source.scale, source.offset or 0.0
            converted = scale * converted + offset
            remark += f", then times {scale:g}" + (f" plus {offset:g}" if offset else "")
        if key:
            remark += _overruled(layout, index, quantity)
        if quantity == "temperature":
            strange = quantities.impossible_temperatures(converted, insisted=key is not None)
            some = slice(None) if matters is None or not matters.any() else matters
            arrays = converted, readings, layout.rows[use], strange
            quantities.refuse_temperatures(*(array[some] for array in arrays))
            converted[strange] = np.nan
        values[:, position] = converted
        known &= unit is not None
        remarks.setdefault(remark, []).append(layout.label(index).removeprefix("column "))
    told = [
        f"column{'s' * (len(labels) > 1)} {', '.join(labels)} {remark}"
        for remark, labels in remarks.items()
    ]
    return values, told, known


def stated_unit(layout: Layout, index: int, quantity: Quantity) -> Unit | None:
    """The unit that the file states for a column."""
    name, below = layout.names[index], layout.below[index]
    return quantities.stated_unit(name, below, quantity, layout.units.get(index, ""))


def unit_of(layout: Layout, index: int, quantity: Quantity, key: str | None) -> Unit | None:
    """The unit of a column: the user's `key`, or else the file's."""
    if key:
        return quantities.given_unit(key, quantity)
    unit = stated_unit(layout, index, quantity)
    if unit is None and quantity == "temperature":
        quantities.refuse_hint_of_fahrenheit(layout.remarks)
    return unit


def _overruled(layout: Layout, index: int, quantity: Quantity) -> str:
    text = layout.units.get(index)
    with suppress(InputError):
        text = unit.text if (unit := stated_unit(layout, index, quantity)) else text
    return f" (by the key unit; the file says {text})" if text else " (by the key unit)"


def _as_rate(
    amounts: NDArray, unit: Unit, layout: Layout, use: NDArray, times: NDArray | None
) -> tuple[NDArray, Unit]:
    """Sums over the time that each row stands for, as means over that time."""
    if layout.durations is not None:
        seconds = layout.durations[use]
    else:
        steps = np.diff(np.unique(times)) if times is not None else np.zeros(0)
        seconds = np.median(steps, keepdims=True) if steps.size else steps
        # Monthly tables hold daily means as often as they hold totals.
        if not seconds.size or seconds[0] > 1.01 * DAY:
            raise InputError(
                f"{unit.text} is a sum over a time that the file does not state. Set unit, such "
                f'as "{unit.text}/h", "{unit.text}/d" or "{unit.text}/month".'
            )
    typical = float(np.median(seconds))
    text = f"{unit.text} per {format_duration(typical)}"
    return amounts * (typical / seconds), replace(unit.per(typical), text=text)


def _check_scale(unit: Unit, scale: float | None, layout: Layout, index: int) -> None:
    """`scale` acts on the converted value, which is easy to forget."""
    found = f"{layout.label(index)} is in {unit.text}"
    if unit.of_water and not 1 <= (scale or 0) <= 50:
        raise InputError(
            f"{found}, a water equivalent and not a depth of snow. It is converted to metres of "
            "water: set scale to 1000 over the snow's density, such as scale = 4 for 250 kg/m³.",
            key="scale",
        )
    if not scale:
        return
    if unit.zero and abs(scale) <= 0.1:
        problem = f"{found}, and scale acts after the conversion to °C. For fractions of a degree"
        raise InputError(f'{problem}, set unit = "{scale:g} {unit.text}" instead.', key="scale")
    power, converts = math.log10(abs(scale)), math.log10(unit.size)
    if power * converts > 0 and (abs(power) > 1.5 or math.isclose(power, converts)):
        layout.doubts.append(
            f"{found} and is converted, and then scale = {scale:g} acts as well. "
            "Remove scale if it was meant to convert the unit."
        )
