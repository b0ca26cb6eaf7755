"""What a column measures: its unit found in the header, converted, and held against sense."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from pf_fem.readers.records import units
from pf_fem.readers.records.spelling import NO_VALUE, has_digit
from pf_fem.readers.records.units import DEGREES, Unit, parse_unit, tidy
from pf_fem.support.errors import InputError

Quantity = Literal[
    "temperature",
    "length",
    "fraction",
    "ratio",
    "heat flux",
    "heat source",
    "conductivity",
    "transfer coefficient",
    "shortwave",
    "longwave",
    "wind speed",
    "relative humidity",
    "dew point",
    "pressure",
    "precipitation",
    "density",
    "head",
    "water flux",
    "other",
]
"""A quantity called "other" takes any unit, and comes out in SI."""

SYMBOLS: dict[Quantity, str] = {
    "temperature": "°C",
    "length": "m",
    "fraction": "m³/m³",
    "ratio": "1",
    "heat flux": "W/m²",
    "heat source": "W/m³",
    "conductivity": "W/(m K)",
    "transfer coefficient": "W/(m² K)",
    "shortwave": "W/m²",
    "longwave": "W/m²",
    "wind speed": "m/s",
    "relative humidity": "%",
    "dew point": "°C",
    "pressure": "Pa",
    "precipitation": "kg/(m² s)",
    "density": "kg/m³",
    "head": "m",
    "water flux": "m/s",
}
"""The unit that each quantity is converted to."""
_TARGETS = {
    quantity: unit
    for quantity, text in (SYMBOLS | {"precipitation": "mm/s"}).items()
    if (unit := parse_unit(text))
}
CONSERVED = ("shortwave", "precipitation", "water flux")
"""What counts of these is the total over time."""
_RATES = ("heat flux", "heat source", "longwave", *CONSERVED)
"""Files may give these as the amount that gathered over a time."""
_WATER = ("precipitation", "water flux", "head")

_STATISTIC = "avg|average|mean|min|max|smp|tot"
_NO_UNIT = re.compile(rf"\W*(?:|deg(?:rees?)?|unitless|dimensionless|unknown|{_STATISTIC})\W*")
_SOME_UNIT = re.compile(
    r"(?i:/ ?(?:c?m|ft)\^?[23]|°\s?[a-z]{1,2}$|rankine|r[eé]aumur)"
    r"|\b(?:c?m|s)(?:\^|\*\*)?-[123]\b|^mK$"
)
"""Text that is a unit, though perhaps not one that we know."""
_ALSO_LABELS = ("mb", "kn", "kt", "kts", "ly", "mps")
"""Where such a unit makes no sense it is a site's code, as in "Air (Churchill, MB)"."""
_SNOW_WATER = re.compile(r"(?i)(?<![a-z])(?:swe|wesd|wteq)(?![a-z])|water[ _]?eq")


def known_unit(text: str) -> str:
    """`text`, if it spells a unit."""
    if parse_unit(text) is None:
        examples = '"K", "°F", "cm", "in", "%", "mW/m2", "J/m2/h" or "0.1 °C"'
        raise InputError(f"{text!r:.60} is not a known unit. Write one such as {examples}.")
    return text


def unit_named(text: str) -> Unit | None:
    """The unit that a piece of a header spells, unless it is more likely a label, as "S2" is."""
    unit, word = parse_unit(text), tidy(text).strip("()[]. ")
    if unit is None or unit.powers == units.TIME or word.lower() in ("1", "w", "j", "g", "cal"):
        return None
    if unit.factors > 1:
        return unit if re.search(r"[/\d]|per", word) else None
    # A number before a length is the sensor's height; one after a symbol counts the sensors.
    is_place = unit.powers == units.LENGTH and word[0].isdigit() and unit.size >= 0.005
    return None if is_place or re.search(r"[1-9]$", word) else unit


def suits(unit: Unit, quantity: Quantity) -> bool:
    """Whether readings in `unit` can be turned into `quantity`."""
    if quantity == "other":
        return not unit.powers[-1]
    return unit.powers == _TARGETS[quantity].powers or is_amount(unit, quantity)


def is_amount(unit: Unit, quantity: Quantity) -> bool:
    """Whether `unit` is that of `quantity` summed over a time, as J/m² is of a heat flux."""
    return quantity in _RATES and unit.per(1).powers == _TARGETS[quantity].powers


def stated_unit(
    name: str, below: Sequence[str], quantity: Quantity, declared: str = ""
) -> Unit | None:
    """The unit that a column's `name`, or the header cells `below` it, state for `quantity`.

    `declared` is what stands where the file keeps nothing but units. A unit that is unknown, or
    that measures something else, is refused.
    """
    declared = "" if _says_nothing(declared) else declared
    outside, *marked = _parts(tidy(name))
    outside = re.sub(rf"(?i)[ _](?:{_STATISTIC}) *$", "", outside)
    pieces = [declared] if declared else [*below, *marked, *_suffix(outside)]
    found = [unit for piece in pieces if (unit := (parse_unit if declared else unit_named)(piece))]
    for piece in [*pieces, *([] if declared else [outside])]:
        found += [] if parse_unit(piece) else _degrees_in(piece)
    if quantity in _RATES and not found:  # Here W is no side of a road, but a whole flow of heat.
        words = [*marked, re.split("[ _]", outside.strip())[-1]]
        found = [
            u for word in words if re.fullmatch("[mkM]?(?:Wh?|J)", word) and (u := parse_unit(word))
        ]
    found = [_in_terms_of(quantity, unit, name) for unit in found]
    if unit := next((unit for unit in found if suits(unit, quantity)), None):
        return unit
    mend = "Choose another column, or set unit if the header is wrong."
    for unit in (unit for unit in found if declared or unit.text.casefold() not in _ALSO_LABELS):
        # Beside a number, a length is the sensor's depth and not the unit of its readings.
        if unit.powers != units.LENGTH or not has_digit(name):
            what = "a sensor's raw signal" if quantity == "other" else f"no {quantity}"
            raise InputError(f"column {name!r} is in {unit.text}, which is {what}. {mend}")
    unit = _unit_in_words(name, outside, marked, quantity)
    unknown = [declared] if declared and not found else []
    if unit is None:
        unknown += [piece for piece in pieces if _SOME_UNIT.search(piece)]
    for text in unknown:
        if not _says_nothing(text):
            raise InputError(
                f"column {name!r} is in {text.strip()!r:.60}, which is not a known unit. Set unit "
                "to what it means, with scale and offset if no known unit does."
            )
    if quantity == "length" and _SNOW_WATER.search(name):
        return _in_terms_of(quantity, unit or _TARGETS["length"], name)
    return unit


def without_unit(name: str) -> str:
    """`name` without a unit at its end: "AirTemp" from "AirTemp_C"."""
    for gap in re.finditer(r"[ _.-]+(?:in[ _])?|(?=°)", name):
        if gap.start() and unit_named(name[gap.end() :]):
            return name[: gap.start()]
    return name


def _says_nothing(text: str) -> bool:
    return text.casefold() in NO_VALUE or bool(_NO_UNIT.fullmatch(text.casefold()))


def _parts(name: str) -> list[str]:
    """The name itself, then what follows in brackets or after commas. "W/(m K)" stays whole."""
    return re.split(r"[()\[\],]", re.sub(r"/ ?\(([^()]*)\)", r"/\1", name))


def _suffix(name: str) -> list[str]:
    """The end of a name such as "G_mW_m2" or "Therm_kOhm", if it can only be a unit."""
    text = name[len(without_unit(name.strip())) :].strip(" _.-")
    unit = unit_named(text := re.sub(r"^in[ _]", "", text))
    certain = unit and (unit.factors > 1 or unit.of_water or unit.powers == units.SIGNAL)
    return [text] if certain and len(text) > 1 else []


def _degrees_in(text: str) -> list[Unit]:
    return [unit for match in DEGREES.finditer(tidy(text)) if (unit := parse_unit(match[0]))]


def _unit_in_words(name: str, outside: str, marked: list[str], quantity: Quantity) -> Unit | None:
    """A unit among single words, as in "snow_cm", "depth in cm" or "depth (cm below surface)"."""
    words = re.findall(r"[^\s_/.-]+", outside.casefold())[1:]
    words = words[-1:] + [word for word in words if len(word) > 1 and word != "in"]
    words += [
        word for part in marked if not has_digit(part) for word in part.split() if word != "in"
    ]
    if quantity == "temperature" and "f" in words and "temp" not in name.casefold():
        raise InputError(f'the F in {name!r} may mean Fahrenheit. Set unit = "°F" or "°C".')
    found = (unit for word in words if (unit := unit_named(word)) and quantity != "other")
    return next((unit for unit in found if suits(unit, quantity)), None)


def _in_terms_of(quantity: Quantity, unit: Unit, name: str) -> Unit:
    """A mass on a square metre is a depth of water. So is a depth of snow that is named SWE."""
    if quantity != "length" and quantity not in _WATER:
        return unit
    if weighed := unit.powers[:2] == (1, -2) and (quantity in _WATER or not any(unit.powers[2:])):
        unit = replace(unit, size=unit.size / 1000, powers=(0, 1, *unit.powers[2:]))
    melted = weighed or unit.of_water or bool(_SNOW_WATER.search(name))
    return replace(unit, of_water=melted and quantity == "length")


def refuse_hint_of_fahrenheit(remarks: str) -> None:
    """Ask for the unit if a title speaks of Fahrenheit, which no range of values would betray."""
    text = tidy(remarks).casefold()
    if "f" in DEGREES.findall(text) or re.search(r"fahrenheit|temp\w*[ ,(\[]+f\b", text):
        raise InputError('the text above the data may mean Fahrenheit. Set unit = "°F" or "°C".')


def given_unit(text: str, quantity: Quantity) -> Unit:
    """The unit that the user gave, which must measure `quantity`."""
    unit = parse_unit(text)
    unit = unit and _in_terms_of(quantity, unit, "")
    if unit is None or not suits(unit, quantity):
        like = SYMBOLS.get(quantity, "SI units")
        raise InputError(f"{text!r} does not suit this value. Give one that converts to {like}.")
    return unit


def convert(readings: NDArray, quantity: Quantity, unit: Unit | None) -> tuple[NDArray, str]:
    """`readings` in the unit that SYMBOLS has for `quantity`, and a remark on how."""
    symbol = SYMBOLS.get(quantity, "SI").replace("1", "a plain number")
    if unit is None:
        return readings, f"taken as {symbol}"
    size = unit.size / (_TARGETS[quantity].size if quantity in _TARGETS else 1)
    if (size, unit.zero) == (1, 0):
        return readings, f"in {unit.text}"
    return (readings - unit.zero) * size, f"converted from {unit.text} to {symbol}"


def impossible_temperatures(celsius: NDArray, insisted: bool) -> NDArray:
    """Which temperatures no ground has. A user who `insisted` on a unit gets more room."""
    low, high = (-200.0, 500.0) if insisted else (-100.0, 150.0)
    return (celsius < low) | (celsius > high)


def refuse_temperatures(
    celsius: NDArray, readings: NDArray, rows: NDArray, strange: NDArray
) -> None:
    """Say what most likely made the `strange` temperatures, if there are any."""
    if not strange.any():
        return
    first = strange.argmax()
    found = f"row {rows[first]}: {readings[first]:g}"
    tenths = "If the file counts tenths of a degree, set scale = 0.1."
    if 2 * strange.sum() <= np.isfinite(celsius).sum():
        raise InputError(
            f"{found} is no likely temperature. If it marks a missing value, set "
            f"missing = [{float(readings[first])}]; if it is real, state the unit. {tenths}",
            key="missing",
        )
    if 150 < np.nanmedian(readings) < 400:
        raise InputError(
            f'{found} looks like kelvin. Set unit = "K", or "°C". {tenths}', key="unit"
        )
    problem = f"{found} would be {celsius[first]:g} °C. Check column and unit. {tenths}"
    raise InputError(problem, key="unit")
