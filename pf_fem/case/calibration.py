"""The `calibration` table: which observations `pf-fem calibrate` fits, and what it compares."""

from typing import Annotated, Any

from pydantic import Field

from pf_fem.case.observations import Moment
from pf_fem.support.schema import Count, Table


class Calibration(Table):
    """Observations up to `until` (a duration or a date) are fitted; later ones are only scored.

    The fit sets out from `starts` points, and leaves `samples` sets of parameters. Each of the
    `alternatives` is a table of dotted keys to change; all are fitted, and ranked.
    """

    until: Moment | None = None
    starts: Annotated[Count, Field(le=1000)] = 3
    samples: Annotated[Count, Field(le=100_000)] = 100
    alternatives: dict[str, dict[str, Any]] | None = None
