"""The times and values of a series that was given in Python, and their form as a file."""

from datetime import date, datetime, timedelta
from typing import Any

import numpy as np

from pf_fem.support.errors import InputError
from pf_fem.support.units import parse_duration

KEYS = frozenset(
    {"times", "values", "time_unit", "time_zone", "unit", "scale", "offset", "missing"}
    | {"max_gap", "repeat", "trend"}
)
"""The keys of a series that need no file."""


def is_pandas(given: object) -> bool:
    """Whether `given` is a pandas Series, which can be told without importing pandas."""
    return hasattr(given, "index") and hasattr(given, "to_numpy")


def index_of(values: Any, time_unit: str | None) -> Any:
    """The times of a pandas Series."""
    if values.index.dtype.kind in "iuf" and time_unit is None:
        problem = 'the index holds plain numbers. Index by dates, or set time_unit, such as "d".'
        raise InputError(problem, key="time_unit")
    return values.index


def as_values(given: Any) -> tuple[float, ...] | None:
    """Numbers, with NaN for those that are missing or masked."""
    if given is None:
        return None
    try:
        if is_pandas(given):
            given = given.to_numpy(float, na_value=np.nan)
        values = np.ma.asarray(given, float).filled(np.nan)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or len(values) < 2:
        raise InputError("should be one row of two numbers or more.")
    return tuple(values.tolist())


def as_times(given: Any) -> tuple[float | str | datetime, ...] | None:
    """Numbers, durations or dates, all of one kind."""
    if given is None:
        return None
    given = given.to_timestamp() if hasattr(given, "freqstr") and given.dtype.kind == "O" else given
    array = np.asarray(given)
    if array.dtype.kind in "mM":
        array = array.astype(f"{array.dtype.kind}8[us]")
    times = tuple(map(_time, array.tolist())) if array.ndim == 1 else ()
    if len({type(time) for time in times}) != 1:
        raise InputError("should be one row of numbers, of durations or of dates.")
    return times


def _time(given: object) -> float | str | datetime:
    if isinstance(given, date):
        given = given.isoformat()
    if isinstance(given, str) and given[4:5] == "-":
        return datetime.fromisoformat(given)
    if isinstance(given, timedelta):
        given = f"{given.total_seconds()!r} s"
    seconds = parse_duration(given)
    return f"{seconds!r} s" if isinstance(given, str) else seconds


def as_csv(times: tuple, values: tuple[float, ...]) -> str:
    """The text of a file with these times and values, to the last digit."""
    header = "time (s)" if isinstance(times[0], str) else "time"
    rows = (f"{str(t).removesuffix(' s')},{v!r}\n" for t, v in zip(times, values, strict=True))
    return f"{header},value\n{''.join(rows)}"
