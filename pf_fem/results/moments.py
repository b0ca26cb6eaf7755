"""A moment of a run, however a caller names it."""

from contextlib import suppress
from datetime import date, datetime, timedelta
from numbers import Real

import numpy as np

from pf_fem.support.errors import InputError
from pf_fem.support.units import parse_duration

type Moment = float | str | date | timedelta | np.datetime64 | np.timedelta64


def seconds_at(moment: Moment, start: str | None) -> float:
    """Seconds from the `start` of a run. A date without a time zone is in that of the start."""
    if isinstance(moment, timedelta | np.timedelta64):
        return float(np.timedelta64(moment) / np.timedelta64(1, "s"))
    if isinstance(moment, Real) or (isinstance(moment, np.ndarray) and moment.dtype.kind in "fiu"):
        return float(moment)
    with suppress(InputError):
        return parse_duration(moment)
    try:
        when = datetime.fromisoformat(str(moment).strip())
    except ValueError:
        mend = 'Give seconds, a duration such as "100 d", or a date such as "2024-07-31".'
        raise InputError(f"{moment!r:.60} is not a time. {mend}") from None
    if not start:
        raise InputError('the run has no time.start, and so no dates. Give a duration, as "100 d".')
    origin = datetime.fromisoformat(start)
    if when.tzinfo and not origin.tzinfo:
        raise InputError("the run's time.start has no time zone. Give the date without one too.")
    return (when.replace(tzinfo=when.tzinfo or origin.tzinfo) - origin).total_seconds()
