"""Units of measurement: found in a header, converted, and held against common sense."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from pf_fem.readers.records.spelling import has_digit
from pf_fem.support.errors import InputError
from pf_fem.support.units import ABSOLUTE_ZERO

Quantity = Literal["temperature", "length", "fraction", "other"]

# A reading becomes (reading - zero) * scale, in the first unit of its quantity.
UNITS: dict[str, tuple[Quantity, float, float, str]] = {
    "°C": ("temperature", 0.0, 1.0, "c celsius centigrade"),
    "K": ("temperature", -ABSOLUTE_ZERO, 1.0, "k kelvin kelvins"),
    "°F": ("temperature", 32.0, 5 / 9, "f fahrenheit"),
    "m": ("length", 0.0, 1.0, "m metre metres meter meters"),
    "cm": ("length", 0.0, 0.01, "cm centimetre centimetres centimeter centimeters"),
    "mm": ("length", 0.0, 0.001, "mm millimetre millimetres millimeter millimeters"),
    "in": ("length", 0.0, 0.0254, "in inch inches"),
    "ft": ("length", 0.0, 0.3048, "ft foot feet"),
    "m³/m³": ("fraction", 0.0, 1.0, "m3/m3 m^3/m^3 cm3/cm3 fraction"),
    "%": ("fraction", 0.0, 0.01, "% vol% percent"),
}
_SPELLINGS = {word: unit for unit, entry in UNITS.items() for word in entry[3].split()}
# The degree sign reaches us in many shapes, some of them damaged on the way.
_DEGREE = r"(?:â?°|˚|\ufffd|\?|\*|(?<![a-z])(?:degrees?|deg\.?|grad))[ _]*"
_DEGREES = re.compile(rf"{_DEGREE}([cfk]|celsius|fahrenheit|kelvin)(?![a-z])")


def _plain(text: str) -> str:
    # "oF" is a unit, but "of" is a word.
    text = re.sub(r"º|(?<![A-Za-z])o(?=[CFK])", "°", text)
    return unicodedata.normalize("NFKC", text).casefold().strip()


def unit_named(text: str) -> str | None:
    """The usual symbol of the unit that `text` spells, if it is a unit and nothing else."""
    text = _plain(text).strip("()[]. ")
    degrees = _DEGREES.fullmatch(text)
    return _SPELLINGS.get(degrees[1] if degrees else text)


def known_unit(text: str) -> str:
    """`text`, if it spells a unit."""
    if unit_named(text) is None:
        raise InputError(f"{text!r:.60} is not a known unit. Choose from: {', '.join(UNITS)}.")
    return text


def stated_unit(name: str, below: Sequence[str], quantity: Quantity) -> str | None:
    """The unit of `quantity` that a column's `name`, or the header cells `below` it, state."""
    text = _plain(name)
    outside, *marked = re.split(r"[()\[\],]", text)
    units = [
        unit for part in (*below, *_DEGREES.findall(text), *marked) if (unit := unit_named(part))
    ]
    # Then single words, as in "snow_cm", "depth in cm" or "depth (cm below surface)".
    words = re.findall(r"[^\s_/.-]+", outside)[1:]
    words = words[-1:] + [word for word in words if len(word) > 1 and word != "in"]
    words += [
        word for part in marked if not has_digit(part) for word in part.split() if word != "in"
    ]
    if quantity == "temperature" and not units and "f" in words and "temp" not in text:
        raise InputError(f'the F in {name!r} may mean Fahrenheit. Set unit = "°F" or "°C".')
    for unit in (*units, *map(_SPELLINGS.get, words)):
        if unit and UNITS[unit][0] == quantity:
            return unit
    # Beside a number, a length is the sensor's depth and not the unit of its readings.
    foreign = [unit for unit in units if UNITS[unit][0] != "length" or not has_digit(name)]
    if foreign and quantity != "other":
        raise InputError(
            f"column {name!r} is in {foreign[0]}, which is no {quantity}. "
            "Choose another column, or set unit if the header is wrong."
        )
    return None


def refuse_hint_of_fahrenheit(remarks: str) -> None:
    """Ask for the unit if a title speaks of Fahrenheit, which no range of values would betray."""
    text = _plain(remarks)
    if "f" in _DEGREES.findall(text) or re.search(r"fahrenheit|temp\w*[ ,(\[]+f\b", text):
        raise InputError('the text above the data may mean Fahrenheit. Set unit = "°F" or "°C".')


def convert(
    readings: NDArray, quantity: Quantity, given: str | None, stated: str | None
) -> tuple[NDArray, str]:
    """`readings` in °C, m or m³/m³, and a remark on how. A `given` unit beats a `stated` one."""
    choices = [unit for unit, entry in UNITS.items() if entry[0] == quantity]
    unit = unit_named(given) if given else stated
    if unit is None:
        return readings, f"taken as {choices[0] if choices else 'SI'}"
    if unit not in choices:
        mend = f"Choose from: {', '.join(choices)}" if choices else "Give this series in SI units"
        raise InputError(f"{given!r} does not suit this value. {mend}.")
    _, zero, scale, _ = UNITS[unit]
    remark = f"in {unit}" if unit == choices[0] else f"converted from {unit} to {choices[0]}"
    return (readings - zero) * scale, remark


def check_temperatures(celsius: NDArray, readings: NDArray, rows: NDArray, insisted: bool) -> None:
    """Refuse temperatures that no ground has. A user who `insisted` on a unit gets more room."""
    low, high = (-200.0, 500.0) if insisted else (-100.0, 150.0)
    strange = np.flatnonzero((celsius < low) | (celsius > high))
    if not strange.size:
        return
    first = strange[0]
    found = f"row {rows[first]}: {readings[first]:g}"
    if 2 * strange.size <= np.isfinite(celsius).sum():
        raise InputError(
            f"{found} is no likely temperature. If it marks a missing value, set "
            f"missing = [{float(readings[first])}]; if it is real, state the unit.",
            key="missing",
        )
    if 150 < np.nanmedian(readings) < 400:
        raise InputError(f'{found} looks like kelvin. Set unit = "K", or "°C".', key="unit")
    raise InputError(f"{found} would be {celsius[first]:g} °C. Check column and unit.", key="unit")
