"""The `mesh` table: which mesh to build or read."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, StrictInt, model_validator

from pf_fem.case.sections import Section
from pf_fem.support.errors import InputError
from pf_fem.support.schema import Count, File, Number, Positive, Table


class _Layered(Table):
    """Down to `depth` (m) in equal `cells`, or from `top_cell` (m) by a factor `growth` a cell."""

    depth: Positive
    cells: Count | None = None
    top_cell: Positive | None = None
    growth: Annotated[float, Field(strict=True, ge=1, le=10)] = 1.0

    @model_validator(mode="after")
    def _one_spacing(self) -> Self:
        self._exactly_one("cells", "top_cell")
        if self.cells and self.growth != 1:
            raise InputError("goes with top_cell, not with cells.", key="growth")
        if self.top_cell and self.top_cell > self.depth:
            raise InputError("is larger than the depth. Both are in metres.", key="top_cell")
        return self


class Column(_Layered):
    """A 1D column under a surface at 0, with a cell face at each boundary between materials."""


class Window(Table):
    """The least and the greatest `x` and `y` of the points to use, in a file's own coordinates."""

    x: tuple[Number, Number] | None = None
    y: tuple[Number, Number] | None = None

    @model_validator(mode="after")
    def _rising(self) -> Self:
        for key, span in self:
            if span and span[0] >= span[1]:
                raise InputError("should be [least, greatest].", key=key)
        return self


class Terrain(_Layered):
    """Layers that follow the surface in `file`: a profile (CSV) or an elevation grid.

    `window` picks a part of it, and `cell_size` (m) resamples it. `elevation_unit` is for a grid
    that states no unit for its values, or a wrong one.
    """

    file: File
    window: Window | None = None
    cell_size: Positive | None = None
    elevation_unit: Literal["m", "dm", "cm", "mm", "ft", "us-ft"] | None = None


class Box(Table):
    """A rectangle or cuboid of `size` (m), from the origin sideways and down."""

    size: Annotated[tuple[Positive, ...], Field(min_length=2, max_length=3)]
    cells: tuple[Count, ...]
    cell: Literal["quadrilateral", "triangle", "hexahedron", "tetrahedron"] | None = None

    @model_validator(mode="after")
    def _same_dimension(self) -> Self:
        dimension = len(self.size)
        if len(self.cells) != dimension:
            raise InputError(f"needs {dimension} counts, one for each size.", key="cells")
        fitting = {2: ("quadrilateral", "triangle"), 3: ("hexahedron", "tetrahedron")}[dimension]
        if self.cell and self.cell not in fitting:
            raise InputError(f"a box in {dimension}D takes {' or '.join(fitting)}.", key="cell")
        return self


class Mesh(Table):
    """A `column`, `box`, `section`, `terrain` or `file`. If `axisymmetric`, x is the radius."""

    column: Column | None = None
    box: Box | None = None
    section: Section | None = None
    terrain: Terrain | None = None
    file: File | None = None
    axisymmetric: StrictBool = False

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        self._exactly_one("column", "box", "section", "terrain", "file")
        return self


class TaggedMesh(Table):
    """A script's own first-order DOLFINx `mesh`, with ghost cells if it is distributed.

    A case refers to tags by number, or by the names in `regions` and `boundaries`.
    """

    mesh: Any
    cell_tags: Any = None
    facet_tags: Any = None
    regions: dict[str, StrictInt] = Field(default_factory=dict)
    boundaries: dict[str, StrictInt] = Field(default_factory=dict)
    axisymmetric: StrictBool = False

    @model_validator(mode="after")
    def _is_a_mesh(self) -> Self:
        if not hasattr(self.mesh, "topology"):
            raise InputError("should be a dolfinx.mesh.Mesh.", key="mesh")
        return self
