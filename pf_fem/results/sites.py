"""Where a run is watched: its probes, vertical lines and borehole, as points in the mesh."""

import warnings
from dataclasses import replace

import numpy as np

from pf_fem.case.case import blame
from pf_fem.case.controls import Line, Probe
from pf_fem.case.observations import Borehole
from pf_fem.equations.model import Model
from pf_fem.mesh.domain import Domain
from pf_fem.mesh.locate import cells_along_vertical, locate
from pf_fem.mesh.surface import Surface
from pf_fem.results.sampling import Sampler
from pf_fem.solver.past import Steps
from pf_fem.support.errors import InputError, InputWarning
from pf_fem.support.parallel import from_root
from pf_fem.support.typing import Floats

MOST_LINE_POINTS = 2000


class Sites:
    """One `sampler` for all points; `probes`, `lines` and `sensors` are slices of its values."""

    def __init__(self, model: Model) -> None:
        case, domain = model.case, model.domain
        self.points = np.zeros((0, 3))
        self._keys: list[str] = []
        for name, probe in case.output.probes.items():
            with blame(case, f"output.probes.{name}"):
                self._add(_probe_point(domain, probe)[None], f"output.probes.{name}")
        self.probes = slice(0, len(self.points))

        self.lines: dict[str, slice] = {}
        self.line_depths: dict[str, Floats] = {}
        lines = case.output.lines or ({"column": Line()} if domain.dimension == 1 else {})
        if not lines and case.observations:
            lines = {"borehole": Line(x=case.observations.x, y=case.observations.y)}
        for name, line in lines.items():
            key = f"output.lines.{name}" if case.output.lines else "observations"
            with blame(case, key):
                top = _probe_point(domain, Probe(x=line.x, y=line.y, depth=0.0))
                self.line_depths[name] = depths = _line_depths(domain, top)
                self.lines[name] = self._add(_below(domain, top, depths), key)

        self.borehole: Borehole | None = None
        self.sensors = slice(0, 0)
        if observations := case.observations:
            with blame(case, "observations"):
                borehole = from_root(domain.comm, lambda: observations.load(case.time.start))
                self.borehole = replace(borehole, centred=case.time.order > 1)
                top = _probe_point(domain, Probe(x=observations.x, y=observations.y, depth=0.0))
                self.sensors = self._add(_below(domain, top, self.borehole.depths), "observations")
            model.warnings += self.borehole.doubts
            for doubt in self.borehole.doubts if domain.comm.rank == 0 else ():
                warnings.warn(doubt, InputWarning, stacklevel=2)

        self._model, self._stage, self._located = model, -1, locate(domain, self.points)
        for missing in np.flatnonzero(~self._located.found)[:1]:
            raise _outside(domain, self.points[missing]).within(key=self._keys[missing])

    def sampler(self, steps: Steps) -> Floats:
        """(steps, 2, points): u and χ, or NaN where there is no ground. All ranks."""
        model = self._model
        if self._stage != model.stage:
            if model.stages:
                self._located = locate(model.domain, self.points, model.fields.present)
            self._stage, self._sampler = model.stage, Sampler(model, self.points, self._located)
        values = self._sampler(steps)
        if model.stages:
            values[..., ~self._located.found] = np.nan
        return values

    def _add(self, points: Floats, key: str) -> slice:
        self.points = np.concatenate((self.points, points))
        self._keys += [key] * len(points)
        return slice(len(self.points) - len(points), len(self.points))


def _outside(domain: Domain, point: Floats | None = None) -> InputError:
    place = (
        "" if point is None else f"({', '.join(f'{x:.7g}' for x in point[: domain.dimension])}) "
    )
    return InputError(
        f"{place}lies outside the mesh, which spans {domain.describe_extent()}. Move it in."
    )


def _probe_point(domain: Domain, probe: Probe) -> Floats:
    up = domain.dimension - 1
    given = {key: value for key, value in probe if value is not None}
    if missing := [axis for axis in "xy"[:up] if axis not in given]:
        raise InputError(f"needs {' and '.join(missing)} on a {domain.dimension}D mesh.")
    point = np.zeros(3)
    point[:up] = [given.pop(axis) for axis in "xy"[:up]]
    if len(given) != 1:
        needed = ", ".join((*"xy"[:up], f"depth (or {'zyz'[up]})"))
        raise InputError(f"takes just {needed} on a {domain.dimension}D mesh.")
    ((key, value),) = given.items()
    point[up] = domain.surface.height(point[None])[0] - value if key == "depth" else value
    beside = (point[:up] < domain.extent[:up, 0] - domain.precision).any()
    if (
        beside
        or (point[:up] > domain.extent[:up, 1] + domain.precision).any()
        or np.isnan(point[up])
    ):
        raise _outside(domain)
    return point


def _below(domain: Domain, top: Floats, depths: Floats) -> Floats:
    return top - np.outer(depths, np.arange(3) == domain.dimension - 1)


def _line_depths(domain: Domain, top: Floats) -> Floats:
    """The depths of the cell centres and facet centres along a line, and its two ends."""
    geometry = domain.geometry
    shapes, cells = geometry.shapes, cells_along_vertical(domain, top)
    facets = shapes.points[shapes.vertices[cells[:, None, None], shapes.sides]].mean(axis=2)
    mine = domain.depth(np.concatenate((geometry.centre[cells], facets.reshape(-1, 3))))
    base = Surface(domain.comm, geometry, sign=-1).height(top[None])
    ends = [0.0], np.nan_to_num(top[domain.dimension - 1] - base)
    depths = np.unique(np.concatenate((*ends, *domain.comm.allgather(mine))))
    depths = depths[
        np.append(True, np.diff(depths) > 1e-3 * depths[1:].clip(max=0.01) + domain.precision)
    ]
    depths = depths[locate(domain, _below(domain, top, depths)).found]
    if depths.size < 2:
        raise _outside(domain)
    return depths[np.unique(np.linspace(0, depths.size - 1, MOST_LINE_POINTS).round().astype(int))]
