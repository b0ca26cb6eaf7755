"""The keys `since` and `until`, which limit a material or a condition to part of a run."""

import math
from datetime import datetime
from typing import Annotated

from pydantic import BeforeValidator, Field

from pf_fem.case.controls import Date, is_date, seconds_since
from pf_fem.support.errors import InputError
from pf_fem.support.schema import Table, either
from pf_fem.support.units import parse_duration

Moment = Annotated[
    float | datetime,
    either(is_date, Annotated[float, Field(ge=0), BeforeValidator(parse_duration)], Date),
]
"""A date, or a duration from the start."""


class Period(Table):
    """Holds `since` a moment, `until` one, or both."""

    since: Moment | None = None
    until: Moment | None = None


def span(period: Period, start: datetime | None) -> tuple[float, float]:
    """When it begins and ends, in seconds from the `start`; infinite where it does not."""
    since = -math.inf if period.since is None else seconds_since(period.since, start, "since")
    until = math.inf if period.until is None else seconds_since(period.until, start, "until")
    if since >= until:
        raise InputError("must come after since.", key="until")
    return since, until


def is_limited(period: Period) -> bool:
    """Whether it holds for only a part of all time."""
    return period.since is not None or period.until is not None
