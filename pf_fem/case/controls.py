"""The `time`, `solver` and `output` tables."""

import re
from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, StrictInt, model_validator

from pf_fem.support import limits
from pf_fem.support.errors import InputError
from pf_fem.support.schema import Count, Duration, Number, Positive, Table, either
from pf_fem.support.units import format_duration

MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)


def _as_date(given: Any) -> datetime:
    if isinstance(given, datetime):
        return given
    if isinstance(given, date):
        return datetime(given.year, given.month, given.day)
    try:
        return datetime.fromisoformat(given.strip())
    except (ValueError, AttributeError):
        problem = f"{given!r:.60} is not a date. Write 2024-07-31 or 2024-07-31T18:00:00."
        raise InputError(problem) from None


def is_date(given: Any) -> bool:
    """Whether the user meant a date, and not a duration."""
    return isinstance(given, date) or bool(re.match(r"\s*\d+[-/.]\d+[-/.]\d", str(given)))


def _as_month(given: Any) -> int:
    for number, name in enumerate(MONTHS, 1):
        if str(given).strip().lower() in (str(number), f"{number:02d}", name, name[:3]):
            return number
    raise InputError(f'{given!r:.60} is not a month. Write 1 to 12, or a name such as "July".')


Date = Annotated[datetime, BeforeValidator(_as_date)]


class Time(Table):
    """From `start` (a date; t = 0) to `end` (a duration or a date), by `step`.

    `step = "auto"` keeps the estimated error of each step under `tolerance` (K), with steps of at
    most `max_step`. `order` is 1 for backward Euler, as in the paper, or 2 for BDF2.
    """

    start: Date | None = None
    end: Annotated[float | datetime, either(is_date, Duration, Date)]
    step: Annotated[
        float | Literal["auto"], either(lambda given: given == "auto", Duration, Literal["auto"])
    ]
    tolerance: Positive | None = None
    max_step: Duration | None = None
    order: Annotated[int, Field(strict=True, ge=1, le=2)] = 1

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if isinstance(self.end, datetime) and self.start is None:
            raise InputError("is missing, and an end date needs it.", key="start")
        if self.duration <= 0:
            raise InputError("must come after the start.", key="end")
        if (
            self.start
            and self.duration > (datetime.max - self.start.replace(tzinfo=None)).days * 86400
        ):
            raise InputError("lies past the year 9999. Leave out start for such a run.", key="end")
        for key in ("tolerance", "max_step"):
            if getattr(self, key) is not None and self.step != "auto":
                raise InputError('goes with step = "auto" only.', key=key)
        key, step = ("max_step", self.max_step) if self.step == "auto" else ("step", self.step)
        if step and self.duration / step > limits.STEPS:
            raise InputError(
                f"{format_duration(step)} makes {self.duration / step:.3g} steps; the limit is "
                f'{limits.STEPS:,}. A bare number is seconds: give a unit, as in "1 d".',
                key=key,
            )
        return self

    @property
    def duration(self) -> float:
        """The length of the run in seconds."""
        return seconds_since(self.end, self.start, "end")


def seconds_since(moment: float | datetime, start: datetime | None, key: str) -> float:
    """The time of the run at which the `moment` under `key` lies."""
    if not isinstance(moment, datetime):
        return moment
    if start is None:
        raise InputError("is a date, so the case needs time.start.", key=key)
    if moment.tzinfo is None or start.tzinfo is None:
        moment = moment.replace(tzinfo=start.tzinfo)
    return (moment - start).total_seconds()


class Solver(Table):
    """How each step is solved.

    `tolerance` (K) bounds each cell's energy imbalance over its frozen heat capacity, and
    `max_iterations` the linear solves in one attempt at a step.
    """

    method: Literal["newton", "lagged", "double"] = "newton"
    assembly: Literal["cached", "ufl"] = "cached"
    tolerance: Annotated[Positive, Field(le=1)] = 1e-5
    max_iterations: Count = 100
    petsc_options: dict[str, StrictBool | StrictInt | Number | str | None] = Field(
        default_factory=dict
    )


class Line(Table):
    """A vertical line, by as many of `x` and `y` (m) as the mesh needs."""

    x: Number | None = None
    y: Number | None = None


class Probe(Line):
    """A point, by its coordinates (m), with `depth` in place of the last if that is easier."""

    z: Number | None = None
    depth: Annotated[Number, Field(ge=0)] | None = None


class Output(Table):
    """Fields `every` so often, `probes` at every step, and yearly diagnostics along `lines`.

    Fields are always written at the start and the end. Checkpoints are written every
    `checkpoint_every` of simulated time, and at least every ten minutes on the clock. The years of
    the diagnostics begin with the month `year_start`: 7 keeps a southern summer in one.
    """

    every: Duration | None = None
    checkpoint_every: Duration | None = None
    probes: dict[str, Probe] = Field(default_factory=dict)
    lines: dict[str, Line] = Field(default_factory=dict)
    year_start: Annotated[int, BeforeValidator(_as_month)] | None = None

    @model_validator(mode="after")
    def _columns_are_distinct(self) -> Self:
        taken = {"time", "date", *(f"{name}_liquid_fraction" for name in self.probes)}
        for name in taken & self.probes.keys():
            raise InputError("is the name of another column. Rename it.", key=f"probes.{name}")
        return self
