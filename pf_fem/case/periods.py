"""The keys `since` and `until`, which limit a material or a condition to part of a run."""

from datetime import datetime
from typing import Annotated

from pydantic import BeforeValidator, Field

from pf_fem.case.controls import Date, is_date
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
