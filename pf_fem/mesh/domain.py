"""A distributed mesh with its geometry, its depth, and the names of its parts."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI

from pf_fem.case.values import Places
from pf_fem.mesh.geometry import measure
from pf_fem.mesh.ranks import about_ranks
from pf_fem.mesh.surface import Surface
from pf_fem.support.errors import InputError, suggest
from pf_fem.support.parallel import Comm, Ordering, reduce
from pf_fem.support.typing import Floats, Indices, Mask

_SIDES = {"left": (0, 0), "right": (0, 1), "front": (1, 0), "back": (1, 1)}


@dataclass(frozen=True)
class Part:
    """A region (a mask over cells) or a boundary (a mask over exterior facets) of the mesh."""

    name: str | None
    number: int | None
    mask: Mask
    buried: Indices = field(default_factory=lambda: np.zeros(0, int))
    """The interior facets that also belong to a boundary, such as a pipe drawn as a line."""

    @property
    def label(self) -> str:
        """What a case calls it."""
        return self.name or str(self.number)


@dataclass
class Domain:
    """The ground as this rank sees it. Methods that say so must be called on all ranks."""

    mesh: Any
    axisymmetric: bool = False
    regions: list[Part] = field(default_factory=list)
    boundaries: list[Part] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What was converted in reading the mesh."""
    doubts: list[str] = field(default_factory=list)
    """What is possible but unlikely."""

    def __post_init__(self) -> None:
        self.comm: Comm = self.mesh.comm
        self.dimension: int = self.mesh.topology.dim
        self.axes = "z" if self.dimension == 1 else "xyz"[: self.dimension]
        self.cell_count: int = self.mesh.topology.index_map(self.dimension).size_global
        points = self.mesh.geometry.x[:, : self.dimension]
        low = reduce(self.comm, points.min(axis=0, initial=np.inf), MPI.MIN)
        high = reduce(self.comm, points.max(axis=0, initial=-np.inf), MPI.MAX)
        self.extent: Floats = np.column_stack((low, high))
        self.precision = 1e-9 * (high - low).max() + 1e-14 * np.abs(self.extent).max()
        if self.axisymmetric and (self.dimension != 2 or low[0] < -self.precision):
            problem = "needs a 2D mesh with x ≥ 0, since x is the distance from the axis."
            raise InputError(problem, key="mesh.axisymmetric")
        self.geometry = measure(self.mesh, self.axisymmetric)
        self.surface = Surface(self.comm, self.geometry)
        self.doubts += about_ranks(self.comm, self.cell_count)

    @cached_property
    def original_cells(self) -> Indices:
        """The number that each owned cell had before the mesh was distributed."""
        index = self.mesh.topology.index_map(self.dimension)
        return np.asarray(self.mesh.topology.original_cell_index[: index.size_local])

    @cached_property
    def ordering(self) -> Ordering:
        """Between the owned cells and their original order. All ranks."""
        return Ordering(self.comm, self.original_cells)

    def places(self, points: Floats) -> Places:
        """`points` (n, 3), ready for the evaluation of values."""
        return Places(points, self.dimension, lambda: self.depth(points))

    def depth(self, points: Floats) -> Floats:
        """Metres below the ground surface at each of `points`, exactly 0 on it."""
        depth = self.surface.depth(points)
        return np.where(depth > self.precision, depth, 0.0)

    def describe_extent(self) -> str:
        """The range of each coordinate, for a message."""
        spans = zip(self.axes, self.extent, strict=True)
        return ", ".join(f"{axis} {low:.7g} to {high:.7g}" for axis, (low, high) in spans) + " m"

    def describe_point(self, point: Floats) -> str:
        """A place, for a message."""
        depth = f"depth {self.depth(point[None])[0]:.4g} m"
        if self.dimension == 1:
            return depth
        return f"({', '.join(f'{x:.7g}' for x in point[: self.dimension])}), {depth}"

    def region(self, name: str | int) -> Mask:
        """The cells, ghosts included, of the region with this name or number."""
        if (part := _find(self.regions, name)) is None:
            known = [part.label for part in self.regions]
            hint = suggest(str(name), known) if known else "It has none: use depth instead."
            raise InputError(f"the mesh has no region {name!r}. {hint}")
        return part.mask

    def boundary_names(self) -> list[str]:
        """The mesh's own names, then those that every mesh has unless it uses them itself."""
        own = [part.label for part in self.boundaries]
        sides = [
            "top",
            "bottom",
            *(s for s, (axis, _) in _SIDES.items() if axis < self.dimension - 1),
        ]
        return own + [name for name in sides if name not in own]

    def buried(self, name: str) -> Indices:
        """The interior facets of the boundary with this name or number, if there is one."""
        part = _find(self.boundaries, name)
        return part.buried if part else np.zeros(0, int)

    def boundary(self, name: str) -> Mask:
        """The exterior facets of the boundary with this name or number. All ranks."""
        if part := _find(self.boundaries, name):
            return part.mask
        if name not in self.boundary_names():
            hint = suggest(name, self.boundary_names())
            raise InputError(f"the mesh has no boundary {name!r}. {hint}")
        centre = self.geometry.exterior_centre
        if name in _SIDES:
            axis, end = _SIDES[name]
            return np.abs(centre[:, axis] - self.extent[axis, end]) <= self.precision
        if name == "bottom":
            return Surface(self.comm, self.geometry, sign=-1).outermost(100 * self.precision)
        cliffs = self.surface.cliffs
        for part in self.boundaries:  # A face with a name of its own keeps its own condition.
            cliffs = cliffs & ~part.mask
        return self.surface.outermost(100 * self.precision) | cliffs


def _find(parts: list[Part], name: str | int) -> Part | None:
    named = (part for part in parts if part.name == name)
    numbered = (part for part in parts if part.number is not None and str(part.number) == str(name))
    spelt = (part for part in parts if part.name == str(name))
    return next(named, None) or next(numbered, None) or next(spelt, None)
