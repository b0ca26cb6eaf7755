"""The keys that say how to read a file. Each settles one thing that the file may leave open."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from os import PathLike
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, model_validator

from pf_fem.readers.records.quantities import known_unit
from pf_fem.support.errors import InputError
from pf_fem.support.schema import File, Number, Table, table_or
from pf_fem.support.units import SECONDS_IN

_OFFSET = re.compile(r"(?:UTC|GMT|Z)?\s*(?:([+-])(\d\d?)(?::?([0-5]\d))?)?", re.I | re.ASCII)
_ORIGIN = re.compile(
    r"(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[ T]+(\d\d?)(?::(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?)?"
    r" *((?:UTC|GMT|Z)? ?(?:[+-]\d\d?(?::?\d\d)?)?)",
    re.I | re.ASCII,
)


def parse_zone(text: str) -> tzinfo:
    """A time zone from "UTC", "GMT-08:00", "+0100" or a name such as "America/Anchorage"."""
    try:
        if text.strip() and (match := _OFFSET.fullmatch(text.strip())):
            sign, hours, minutes = match.groups()
            offset = timedelta(hours=int(hours or 0), minutes=int(minutes or 0))
            return timezone(-offset if sign == "-" else offset)
        return ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        examples = '"UTC", "UTC-09:00" or "America/Anchorage"'
        raise InputError(f"{text!r:.60} is not a time zone. Write {examples}.") from None


def parse_time_unit(text: str) -> tuple[float, datetime | None]:
    """The seconds in the unit and its origin, from "d" or "s since 1970-01-01"."""
    unit, *origin = re.split(" since ", text, maxsplit=1, flags=re.I)
    try:
        seconds = SECONDS_IN[unit.strip().lower()]
        return seconds, _parse_origin(origin[0].strip()) if origin else None
    except (KeyError, ValueError):
        examples = 's, min, h, d, wk or yr, or text such as "s since 1970-01-01"'
        raise InputError(f"{text!r:.60} is not a unit of time. Write {examples}.") from None


def _parse_origin(text: str) -> datetime:
    """A date in ISO 8601, or as loosely as UDUNITS allows: "2020-1-1 0:0:0 +9"."""
    if not (match := _ORIGIN.fullmatch(text)):
        return datetime.fromisoformat(text)
    year, month, day, hour, minute = (int(part or 0) for part in match.groups()[:5])
    zone = parse_zone(match[7]) if match[7] else None
    moment = datetime(year, month, day, hour, minute, tzinfo=zone)
    return moment + timedelta(seconds=float(match[6] or 0))


def _zone(text: str) -> str:
    parse_zone(text)
    return text


def _time_unit(text: str) -> str:
    parse_time_unit(text)
    return text


def _name_or_position(value: object) -> object:
    if not (isinstance(value, str) and value.strip()) and not (type(value) is int and value > 0):
        raise InputError(f"should be a name in quotes or a position from 1, not {value!r:.60}.")
    return value


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else (value,)


def _wanted_cells(value: object) -> object:
    choices = value if isinstance(value, list | tuple) else [value]
    # NumPy's numbers, as a loop over a table's sites gives them, become Python's.
    choices = [choice.item() if hasattr(choice, "item") else choice for choice in choices]
    if not choices or any(type(choice) not in (int, float, str) for choice in choices):
        raise InputError(
            f"should be a number, text in quotes or a list of them, not {value!r:.60}."
        )
    return tuple(choices) if isinstance(value, list | tuple) else choices[0]


def _separator(text: str) -> str:
    if len(text) != 1 or text in '"\r\n' or text.isalnum():
        raise InputError(f'should be one character, such as ";", "\\t" or " ", not {text!r:.60}.')
    return text


Column = Annotated[str | int, BeforeValidator(_name_or_position)]
"""A name, or a position counted from 1."""
Unit = Annotated[str, AfterValidator(known_unit)]
Where = dict[str, Annotated[Any, BeforeValidator(_wanted_cells)]]


class Location(Table):
    """A place on a grid, in degrees north and east."""

    latitude: Annotated[Number, Field(ge=-90, le=90)]
    longitude: Annotated[Number, Field(ge=-180, le=360)]


class TableFile(Table):
    """A table in a text file or a workbook. All but `file` is detected unless given."""

    file: File
    sheet: Column | None = None
    encoding: str | None = None
    separator: Annotated[str, AfterValidator(_separator)] | None = None
    decimal: Literal[".", ","] | None = None
    missing: Annotated[tuple[Number | str, ...], BeforeValidator(_listed)] | None = None
    where: Where | None = None


class RasterFile(Table):
    """A GeoTIFF, an ESRI ASCII grid or a NetCDF file. `column` is a band, or a variable's name.

    Unless it lies on the map's grid, it needs `resample`: a cell takes the pixel under its centre.
    """

    file: File
    column: Column | None = None
    where: Where | None = None
    missing: Annotated[tuple[Number, ...], BeforeValidator(_listed)] | None = None
    resample: StrictBool = False

    @model_validator(mode="before")
    @classmethod
    def _from_a_path(cls, data: Any) -> Any:
        return {"file": data} if isinstance(data, str | PathLike) else data


def choices_of(source: TableFile | RasterFile) -> dict[str, tuple[float | str, ...]]:
    """For each column in `where`, the values that select a row."""
    where = (source.where or {}).items()
    return {name: one if isinstance(one, tuple) else (one,) for name, one in where}


class RecordFile(TableFile):
    """A table with a time axis, or a NetCDF file."""

    time: Annotated[tuple[Column, ...], Field(min_length=1), BeforeValidator(_listed)] | None = None
    time_unit: Annotated[str, AfterValidator(_time_unit)] | None = None
    date_format: str | None = None
    time_zone: Annotated[str, AfterValidator(_zone)] | None = None
    unit: Unit | None = None
    scale: Number | None = None
    offset: Number | None = None
    location: Annotated[Location | Literal["all"], table_or(Location, Literal["all"])] | None = None


class BoreholeFile(RecordFile):
    """Ground temperatures, with a column for each depth or a row for each."""

    columns: Annotated[dict[str, Number], Field(min_length=1)] | None = None
    depth: Column | None = None
    column: Column | None = None
    depth_unit: Literal["m", "cm", "mm", "in", "ft"] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.columns is not None and (self.depth, self.column) != (None, None):
            raise InputError("give columns for a wide file, or depth and column for a long one.")
        return self
