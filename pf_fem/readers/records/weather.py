"""The weather in a file: one quantity, from the column or columns that make it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pf_fem.readers.records.keys import RecordFile
from pf_fem.readers.records.layout import Layout
from pf_fem.readers.records.lookalikes import VAPOUR, lookalike, words_of
from pf_fem.readers.records.quantities import CONSERVED, Quantity, given_unit, is_amount, unit_named
from pf_fem.readers.records.record import Record, blaming, open_record, read_columns
from pf_fem.readers.records.spans import spans_of
from pf_fem.readers.records.units import Unit, parse_unit
from pf_fem.readers.records.values import stated_unit, unit_of
from pf_fem.support.errors import InputError
from pf_fem.support.units import DAY

_WEATHER = ("longwave", "wind speed", "relative humidity", "dew point", "pressure", *CONSERVED)
_MOST_COLUMNS = {"wind speed": 2, "dew point": 2, "shortwave": 2, "precipitation": 9}
_QUOTIENT = re.compile(
    r"(?i)(?<![a-z\d])(km|[cm]?m|in|[km]?j_c?m2|k?wh_m2|kg_m2)_(s|h|hr|hour|d|day|month|yr)(?![a-z\d])"
)
"""Names of columns cannot hold a slash, so "wind_km_h" stands for km/h."""


class Reading(NamedTuple):
    """A `record` with one column."""

    record: Record
    edges: NDArray | None = None
    """(rows, 2), in s, where each row stands for a stretch of time whose total counts."""
    is_vapour: bool = False
    """Whether it holds the vapour pressure (Pa), before any offset, in place of a dew point."""


def read_quantity(
    source: RecordFile,
    columns: Sequence[str | int],
    quantity: Quantity,
    start: datetime | None,
    period: tuple[float, float] | None,
    layout: Layout | None,
) -> Reading:
    """The `quantity` that the `columns` make. The other arguments are those of `read_columns`."""
    with blaming(source):
        _check_count(columns, quantity)
        layout = layout or open_record(source, columns)
        indices = [layout.find(column, "column") for column in columns]
        _check_count(indices, quantity)  # A name and a position may be one column.
        if quantity in _WEATHER:
            layout = _with_implied_units(layout, indices, quantity)
            for index in indices:
                _check_name(layout, index, quantity, source, alone=len(indices) == 1)
        kinds = _kinds(layout, indices, quantity, source)
        is_vapour = quantity == "dew point" and kinds != ["temperature"]
        derived = is_vapour or len(indices) > 1
        plain = source.model_copy(update={"offset": None}) if derived else source
        parts = [(index + 1, kind) for index, kind in zip(indices, kinds, strict=True)]
        record = read_columns(plain, parts, start, needs_start=True, period=period, layout=layout)
        if is_vapour:
            return Reading(_as_vapour(record), is_vapour=True)
        if derived:
            record = _combined(record, quantity, source.offset or 0.0)
        if quantity not in CONSERVED or len(record.times) < 2:
            return Reading(record)
        unit = unit_of(layout, indices[0], quantity, source.unit)
        return _with_edges(record, layout, unit is not None and is_amount(unit, quantity))


def _check_count(columns: Sequence[str | int], quantity: Quantity) -> None:
    if not columns or len(set(columns)) < len(columns):
        raise InputError("should name each column once.", key="column")
    if len(columns) > _MOST_COLUMNS.get(quantity, 1):
        raise InputError(
            f"lists {len(columns)} columns. Name one: a list is for the two components of the "
            "wind, for direct and diffuse shortwave, for the kinds of precipitation, and for a "
            "dew point from the specific humidity and the pressure.",
            key="column",
        )


def _with_implied_units(layout: Layout, indices: list[int], quantity: Quantity) -> Layout:
    """Units that go without saying in FLUXNET's tables, or that a name spells in its own way."""
    units = dict(layout.units)
    for index in indices:
        name = layout.names[index]
        if match := _QUOTIENT.search(name):
            implied = f"{match[1]}/{match[2]}"
        elif re.search(r"\b0 ?(?:-|\.\.) ?1\b", _names(layout, index)):
            implied = "1"
        else:
            implied = _of_fluxnet(layout, name) or name * bool(unit_named(name))
        with suppress(InputError):  # It is no unit of this quantity, as in "SW_in_day".
            given_unit(implied, quantity)
            if not parse_unit(units.get(index, "")):
                units[index] = implied
    return replace(layout, units=units)


def _of_fluxnet(layout: Layout, name: str) -> str | None:
    clock = next((key for key in ("TIMESTAMP_START", "TIMESTAMP") if key in layout.names), None)
    if (
        clock is None
        or any(layout.below[0])
        or not (stamp := layout.body.column(layout.names.index(clock))[0]).isdigit()
    ):
        return None
    if re.fullmatch(r"PA(?:_(?:F|ERA|PI|\d+))*", name):
        return "kPa"
    # Tables of days, weeks and months all give a daily mean.
    amount = {12: "mm", 4: "mm/yr"}.get(len(stamp), "mm/d")
    return amount if re.fullmatch(r"P(?:_(?:F|ERA|PI|RAIN|SNOW|\d+))*", name) else None


def _names(layout: Layout, index: int) -> str:
    """All that the file says of a column."""
    told = (layout.meanings.get(index), layout.units.get(index))
    return " ".join([layout.names[index], *filter(None, told)])


def _check_name(
    layout: Layout, index: int, quantity: Quantity, source: RecordFile, alone: bool
) -> None:
    """Refuse a column that holds something else. A user who states its unit is only warned."""
    label, names = layout.label(index), _names(layout, index)
    if other := lookalike(names, quantity):
        problem = f"{label} seems to hold {other.what}. {other.mend}"
        if not (other.usable or source.unit):
            raise InputError(f"{problem} If the name misleads, set unit.", key="column")
        layout.doubts.append(problem)
    words = words_of(names)
    if quantity == "relative humidity" and _is_in(layout, index, "temperature", source):
        problem = f"{label} is a temperature. Give a dew point under the key dew_point."
        raise InputError(problem, key="column")
    if quantity == "wind speed" and alone and re.search("component|(?:east|north)ward", words):
        problem = f'{label} is one component. Name both, as in column = ["u10", "v10"].'
        raise InputError(problem, key="column")
    by_day = "daylight" in words or any(name.startswith("dayl") for name in layout.names)
    if quantity == "shortwave" and words.startswith("srad") and by_day:
        problem = f"{label} is Daymet's mean over the daylight alone."
        raise InputError(f"{problem} Multiply it by dayl / 86400 in a new column.", key="column")
    if quantity == "precipitation" and not source.unit and (source.scale is None or not alone):
        _check_water(label, words, stated_unit(layout, index, quantity))


def _check_water(label: str, words: str, unit: Unit | None) -> None:
    """Two slips that give likely amounts, so that no range would betray them."""
    if unit is None and re.match(r"(?:tp|sf|total precipitation)\b", words):
        problem = f'{label} states no unit. Set unit = "m" for ERA5\'s sums, or "mm".'
        raise InputError(problem, key="unit")
    fresh = unit and re.match(r"cm|in", unit.text, re.I) and "snow" in words
    if fresh and not re.search(r"\b(?:water|swe|w e|we)\b", words):
        raise InputError(
            f"{label} is a depth of new snow, and not of water. Choose the total precipitation, or "
            "give this column alone, with the new snow's density over 1000, as in scale = 0.1.",
            key="scale",
        )


def _is_in(layout: Layout, index: int, quantity: Quantity, source: RecordFile) -> bool:
    """Whether the user or the file states a unit of this `quantity` for the column."""
    with suppress(InputError):
        return unit_of(layout, index, quantity, source.unit) is not None
    return False


def _kinds(
    layout: Layout, indices: list[int], quantity: Quantity, source: RecordFile
) -> list[Quantity]:
    """What each column measures."""
    if quantity != "dew point":
        return [quantity] * len(indices)
    if len(indices) == 2:
        return ["ratio", "pressure"]
    if _is_in(layout, indices[0], "pressure", source):
        return ["pressure"]
    vapour = re.search(rf"\b(?:{VAPOUR})\b", words_of(_names(layout, indices[0])))
    if vapour and not _is_in(layout, indices[0], "temperature", source):
        problem = f"{layout.label(indices[0])} seems to hold a vapour pressure, but states no unit."
        raise InputError(f'{problem} Set unit, such as "hPa".', key="unit")
    return ["temperature"]


def _combined(record: Record, quantity: Quantity, offset: float) -> Record:
    """Row by row, since the mean of a wind that turns is no mean of its speed."""
    parts, doubts = record.values.T, record.doubts
    if quantity == "wind speed":
        values, note = np.hypot(*parts), "the speed is formed from the two components of each row"
        if np.isfinite(values).sum() > 100 and not (parts < 0).any():
            doubts += ("neither column is ever negative, as components are. Name one speed.",)
    else:
        values, note = parts.sum(axis=0), "the columns are summed"
    notes = (*record.notes, note + (f", plus {offset:g}" if offset else ""))
    return replace(record, values=values[:, None] + offset, notes=notes, doubts=doubts)


def _as_vapour(record: Record) -> Record:
    """From the vapour pressure itself, or from the specific humidity and the air's pressure."""
    record = replace(record, notes=(*record.notes, "the dew point is that of this vapour"))
    if record.values.shape[1] == 1:
        return record
    specific, pressure = np.hsplit(record.values, 2)
    if 2 * np.count_nonzero((specific > 0.05) | (pressure < 25e3)) > len(specific):
        raise InputError(
            "should name the specific humidity and then the pressure. They are taken to be in "
            'kg/kg and Pa unless their headers say otherwise, as in "q (g/kg)" and "p (hPa)".',
            key="column",
        )
    return replace(record, values=specific * pressure / (0.622 + 0.378 * specific))


def _with_edges(record: Record, layout: Layout, amounts: bool) -> Reading:
    durations = layout.durations
    if durations is not None:
        durations = durations[np.searchsorted(layout.rows, record.rows)]
    spans = spans_of(record.times, record.start, durations)
    sparse = np.median(spans.lengths) > 1.01 * DAY
    if sparse and not (amounts or spans.monthly or durations is not None):
        return Reading(record)  # A few rates far apart sketch a curve.
    doubts = record.doubts
    if amounts and _keeps_rising(record.values[:, 0]):
        doubts += (
            "rises and hardly ever falls, as a running total does. Each row is taken as a new "
            "amount: if it is not, give the differences between the rows.",
        )
    notes = (*record.notes, f"each row holds for {spans.how}")
    return Reading(replace(record, notes=notes, doubts=doubts), spans.edges)


def _keeps_rising(values: NDArray) -> bool:
    changes = np.diff(values[np.isfinite(values)])
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    return bool(rises > 2 * falls + 3 and falls < 0.12 * (values > 0).sum())
