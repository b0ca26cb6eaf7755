"""The `site` table: where on Earth the ground lies."""

from typing import Annotated

from pydantic import Field

from pf_fem.support.schema import Number, Table


class Site(Table):
    """`latitude` north and `longitude` east, in degrees, and `elevation` in m.

    `bearing` is the direction of the x axis, in degrees clockwise from north: east unless given.
    """

    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[Number, Field(ge=-180, le=360)] | None = None
    elevation: Annotated[Number, Field(ge=-500, le=9000)] | None = None
    bearing: Annotated[Number, Field(ge=-360, le=360)] | None = None
