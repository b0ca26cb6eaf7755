"""Weather that no place has, and the slip of units that most likely made it.

`values.py` bounds each single value. What is judged here is a whole record, in which a humidity of
0.7 % or a downpour is possible for an hour, but not for a year.
"""

from typing import NamedTuple

from pf_fem.readers.records import Quantity
from pf_fem.readers.records.quantities import SYMBOLS
from pf_fem.support.errors import InputError
from pf_fem.support.units import DAY, HOUR, YEAR, format_duration

_RADIATION = (
    'Divide a sum of energy by its time: for 12 MJ/m² a day, write "12e6 / day".',
    'State the unit, such as unit = "J/m2" for the sum in each row, or "MJ/m2/d".',
)
_MENDS: dict[Quantity, tuple[str, str]] = {
    # For a number or an expression, and for a series.
    "shortwave": _RADIATION,
    "longwave": _RADIATION,
    "wind speed": ("Divide km/h by 3.6.", 'State the unit, such as unit = "km/h" or "knots".'),
    "relative humidity": (
        "Write 70 for 70 %.",
        'State the unit: unit = "fraction" if 0.7 means 70 %, or "%" if 70 does.',
    ),
    "dew point": ("Subtract 273.15 from kelvin.", 'State the unit, such as unit = "K" or "°F".'),
    "pressure": ("Write 87000 for 870 hPa.", 'State the unit, such as unit = "hPa" or "kPa".'),
    "precipitation": (
        'For 2 mm a day, write "2 / day".',
        'State the unit, such as unit = "mm" for the amount in each row, or "mm/d".',
    ),
    "density": ("Write 300 for 0.3 g/cm³.", 'State the unit, such as unit = "g/cm3".'),
}
_NET = "Give the radiation that comes in, and not the net radiation."
_IF_NEGATIVE: dict[Quantity, str] = {
    "shortwave": _NET,
    "longwave": _NET,
    "wind speed": 'Give the speed. A series forms it from components by column = ["u10", "v10"].',
    "relative humidity": "Give a dew point under the key dew_point.",
    "precipitation": "Give what falls, without evaporation.",
}
KINDS = frozenset(_MENDS)
BRIGHTEST_DAY = 560.0
"""W/m², above the air at a pole in its summer."""
LONGEST_NIGHT = 240 * DAY
"""Any stretch this long has days of more than 45 W/m², even at a pole."""


class Climate(NamedTuple):
    """The greatest and the mean of a value, over a `duration` (s)."""

    high: float
    mean: float
    duration: float


def advice(kind: Quantity, value: float, in_series: bool) -> str:
    """How to mend an impossible `value`; nothing for what is not weather."""
    if value < 0 and kind == "shortwave" and not in_series:
        return f"{_NET} In an expression, cut off the night with max(0, ...)."
    if value < 0 and kind in _IF_NEGATIVE:
        return _IF_NEGATIVE[kind]
    if kind == "relative humidity" and 200 < value < 320:
        return _IF_NEGATIVE[kind]
    return _MENDS[kind][in_series] if kind in KINDS else ""


def wettest(duration: float) -> float:
    """kg/(m² s): the envelope of the world's records of rain, 422 mm · hours^0.475, and a third."""
    duration = min(duration, YEAR)  # One wet year can follow another.
    return 4 / 3 * 422 * (duration / HOUR) ** 0.475 / duration


def judge(kind: Quantity, climate: Climate, in_series: bool, has_unit: bool) -> str | None:
    """A sentence on an unlikely `climate`. An impossible one is refused."""
    high, mean, duration = climate
    symbol, mend = SYMBOLS.get(kind), advice(kind, 0.0, in_series)
    over = f"over {format_duration(duration)}"
    average, peak = f"averages {mean:.3g} {symbol} {over}", f"never exceeds {high:.3g} {symbol}"
    match kind:
        case "relative humidity" if 0 < high <= 1.2:
            raise InputError(f"{peak}, which no air does for long. {mend}")
        case "precipitation":
            rain = f"{average}, or {mean * DAY:.3g} mm a day"
            if mean > wettest(duration):
                raise InputError(f"{rain}, which is more than has ever fallen. {mend}")
            if mean > wettest(duration) / (2 if has_unit else 4) and duration >= 10 * DAY:
                return f"{rain}, which is unlikely. {mend}"
            if 0 < mean * YEAR < 5 and duration >= 90 * DAY and not has_unit:
                return f"{rain}, which is drier than a desert. {mend}"
        case "shortwave" if mean > BRIGHTEST_DAY and duration >= DAY:
            return f"{average}, which is more than the sun gives in a day and night. {mend}"
        case "shortwave" if 0 < high < 45 and duration >= LONGEST_NIGHT:
            return f"{peak} {over}, which is darker than any place. {mend}"
        case "longwave" if not 50 <= mean <= 550:
            return f"{average}, which no sky gives. {mend}"
        case "wind speed" if mean > (25 if has_unit else 15) and duration >= 30 * DAY:
            return f"{average}, which is unlikely. {mend}"
    return None
