"""The `site` table: where on Earth the ground lies."""

from pf_fem.support.schema import Number, Table


class Site(Table):
    """`latitude`, `longitude` and the `bearing` of the x axis in degrees; `elevation` in m."""

    latitude: Number | None = None
    longitude: Number | None = None
    elevation: Number | None = None
    bearing: Number | None = None
