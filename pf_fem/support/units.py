"""Durations and rates as people write them: "6 h", "50 yr", "5 / d"."""

import math
import re

from pf_fem.support.errors import InputError

HOUR = 3600.0
DAY = 24 * HOUR
YEAR = 365.25 * DAY
ABSOLUTE_ZERO = -273.15

SECONDS_IN = {
    name: seconds
    for seconds, names in {
        1.0: "s sec second seconds",
        60.0: "min minute minutes",
        HOUR: "h hr hour hours",
        DAY: "d day days",
        7 * DAY: "wk week weeks",
        YEAR: "yr y a year years",
    }.items()
    for name in names.split()
}

_QUANTITY = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?)\s*(/?)\s*([a-z]*)", re.ASCII)


def parse_duration(value: object) -> float:
    """Seconds, from a number of seconds or from text such as "30 d"."""
    return _parse(value, "", 'a duration. Write seconds, or text such as "6 h", "30 d" or "50 yr"')


def parse_rate(value: object) -> float:
    """A rate per second, from a number or from text such as "5 / d"."""
    return _parse(value, "/", 'a rate. Write a number per second, or text such as "5 / d"')


def _parse(value: object, slash: str, expected: str) -> float:
    result = math.nan
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        result = float(value)
    elif isinstance(value, str) and (match := _QUANTITY.fullmatch(value[:200].strip().lower())):
        number, found_slash, unit = match.groups()
        if found_slash == slash and unit in SECONDS_IN:
            result = float(number) / SECONDS_IN[unit] if slash else float(number) * SECONDS_IN[unit]
        elif not found_slash and not unit:
            result = float(number)
    if not math.isfinite(result) or (isinstance(value, str) and len(value) > 200):
        raise InputError(f"{value!r:.60} is not {expected} (units: s, min, h, d, wk, yr).")
    return result


def format_duration(seconds: float) -> str:
    """Seconds in the largest unit that keeps the number readable."""
    for unit, least in (("yr", 2 * YEAR), ("d", DAY), ("h", HOUR), ("min", 120.0)):
        if abs(seconds) >= least:
            return f"{seconds / SECONDS_IN[unit]:.4g} {unit}"
    return f"{seconds:.3g} s"
