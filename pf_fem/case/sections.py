"""The `mesh.section` table: a cross-section drawn with polygons, lines and pipes."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from pf_fem.support.errors import InputError
from pf_fem.support.schema import Count, Positive, Table, either

Coordinate = Annotated[float, Field(strict=True, ge=-1e8, le=1e8)]
Point = tuple[Coordinate, Coordinate]
Polyline = Annotated[tuple[Point, ...], Field(min_length=2)]


def _has_pieces(line: Any) -> bool:
    for _ in range(3):
        if not (isinstance(line, list | tuple) and line):
            return False
        line = line[0]
    return True


class Region(Table):
    """A `polygon` of [x, y] corners (m), whose cells are no larger than `size` (m)."""

    polygon: Annotated[tuple[Point, ...], Field(min_length=3)]
    size: Positive | None = None


class Line(Table):
    """A `line` of [x, y] points (m) along edges of regions, with cells of `size` (m) beside it.

    A list of such lines makes one boundary of several pieces.
    """

    line: Annotated[
        Polyline | tuple[Polyline, ...], either(_has_pieces, Polyline, tuple[Polyline, ...])
    ]
    size: Positive | None = None

    @property
    def pieces(self) -> tuple[Any, ...]:
        """The line, or each of its pieces."""
        return self.line if _has_pieces(self.line) else (self.line,)


class Pipe(Table):
    """A round hole of `radius` (m) about `centre` [x, y], with cells of `size` (m) at its wall."""

    centre: Point
    radius: Annotated[float, Field(strict=True, ge=1e-4, le=1e8)]
    size: Positive | None = None


class Extrusion(Table):
    """Draws the section out to a `length` (m), in so many equal `cells`."""

    length: Positive
    cells: Count


class Section(Table):
    """Named `regions`, of which later ones cover earlier ones, `boundaries` and `pipes`. y is up.

    Cells are `top_cell` (m) thick at the surface, and grow by a factor `growth` from one to the
    next until they reach `size` (m). `refine` divides every size.
    """

    regions: Annotated[dict[str, Region], Field(min_length=1)]
    boundaries: dict[str, Line] = Field(default_factory=dict)
    pipes: dict[str, Pipe] = Field(default_factory=dict)
    size: Positive | None = None
    top_cell: Positive | None = None
    growth: Annotated[float, Field(strict=True, ge=1.01, le=2)] = 1.3
    refine: Annotated[float, Field(strict=True, ge=0.25, le=100)] = 1.0
    extrude: Extrusion | None = None

    @model_validator(mode="after")
    def _names_are_sound(self) -> Self:
        for name in (*self.regions, *self.boundaries, *self.pipes):
            if not name.strip() or not name.isprintable():
                raise InputError(f"the name {name!r} is empty or holds a control character.")
            if name in self.boundaries and name in self.pipes:
                problem = "is also the name of a boundary line. Rename one of them."
                raise InputError(problem, key=f"pipes.{name}")
        return self
