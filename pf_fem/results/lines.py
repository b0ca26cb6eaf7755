"""The vertical lines of a run: the ground along them, and what each step adds to them."""

import numpy as np
from mpi4py import MPI

from pf_fem.diagnostics.fronts import WARMTH, Ground, ice_table, thaw_depth
from pf_fem.equations.model import Model
from pf_fem.mesh.locate import locate
from pf_fem.physics.cells import Cells, start_from
from pf_fem.results.eutectic import Eutectic
from pf_fem.results.history import History
from pf_fem.results.sites import Sites
from pf_fem.results.years import Years
from pf_fem.solver.past import Steps
from pf_fem.solver.stepper import Stepper
from pf_fem.support.compiled import bind, compiled
from pf_fem.support.parallel import reduce
from pf_fem.support.typing import Floats, Indices, Record


class Lines:
    """The `history` and the `years`, which follow from the values along all lines."""

    def __init__(self, stepper: Stepper, sites: Sites) -> None:
        case, first = stepper.model.case, sites.probes.stop
        self.points = slice(first, first + sum(map(len, sites.line_depths.values())))
        self._model, self._sites = stepper.model, sites
        self._grounds = [
            ground_along_lines(self._model, sites, m) for m in self._model.timetable.material
        ]
        self._finders = [
            [bind(_fronts, grounds[name], part.start) for name, part in sites.lines.items()]
            for grounds in self._grounds
        ]
        grounds = self._grounds[0]
        self.subsidence = None
        if any(material.excess_ice for material in case.materials.values()):
            from pf_fem.results.subsidence import Subsidence

            self.subsidence = Subsidence(stepper.model, sites)
        self._eutectic = Eutectic(stepper.model)
        self.history = History(stepper, grounds)
        self.years = Years(case.time.start, case.output.year_start, grounds)
        if self._model.stages:
            self.years.ground_at = self._ground_at

    def follow(self, begin: float, steps: Steps, sampled: Floats) -> tuple[Floats, bool]:
        """The history's rows for `steps` from the time `begin`, and whether a new year began.

        `sampled` is what the sites' sampler gave for them. All ranks.
        """
        if self._model.stages:
            sampled = self._in_stage(sampled)
        depths = np.empty((len(sampled), len(self._sites.lines), 2))
        for line, find in enumerate(self._finders[self._model.stage]):
            find(sampled, depths, line)
        rows = self.history.rows(steps, depths)
        if self.subsidence:
            depths = np.dstack(
                (depths, self.subsidence.complete(steps, self.history.columns, rows))
            )
        self._eutectic.watch(steps)
        times, first = np.append(begin, steps.time), self.points.start
        new_year = bool(self._sites.lines) and self.years.add(times, sampled, first, depths)
        return rows, new_year

    def _ground_at(self, line: str, time: float) -> tuple[Ground, float]:
        timetable = self._model.timetable
        stage = min(timetable.begins[1:].searchsorted(time).item(), self._model.stage)
        ground = self._grounds[stage][line]
        return ground, ground.depth[np.argmax(ground.material != timetable.absent)]

    def _in_stage(self, sampled: Floats) -> Floats:
        """A point with no ground reads the ground below it, so depths keep their datum."""
        source = np.arange(sampled.shape[2])
        for part in self._sites.lines.values():
            if (known := source[part][~np.isnan(sampled[0, 0, part])]).size:
                source[part] = known[known.searchsorted(source[part]).clip(max=known.size - 1)]
        return sampled.take(source, axis=2)


@compiled
def _fronts(ground: Ground, first: int, sampled: Floats, depths: Floats, line: int) -> None:
    """The thaw depth and the ice table of each step."""
    last = first + ground.depth.size
    for n in range(len(sampled)):
        u, χ = sampled[n, 0, first:last], sampled[n, 1, first:last]
        depths[n, line, 0], depths[n, line, 1] = thaw_depth(ground, u, χ), ice_table(ground, u, χ)


def ground_along_lines(model: Model, sites: Sites, in_cells: Indices) -> dict[str, Ground]:
    """By the name of the line, for the materials `in_cells`. All ranks."""
    if not sites.lines:
        return {}
    domain, cells = model.domain, model.fields.cells
    shapes, materials = domain.geometry.shapes, _materials(cells.laws)
    grounds = {}
    for name, part in sites.lines.items():
        points, depth = sites.points[part], sites.line_depths[name]
        located = locate(domain, (points[1:] + points[:-1]) / 2)
        heights = shapes.points[shapes.vertices[located.cell], domain.dimension - 1]
        found = np.zeros((2, depth.size - 1))
        found[:, located.point] = in_cells[located.cell], np.ptp(heights, axis=1)
        material, height = reduce(domain.comm, found, MPI.MAX)
        # A line may skip cells: in a hole, or where it has more than it can take points for.
        height = np.pad(np.maximum(height, np.diff(depth)), 1, "edge")
        height = (height[1:] + height[:-1]) / 2
        grounds[name] = Ground(depth, height, material.astype(np.int64), *materials)
    return grounds


def _materials(laws: Record) -> tuple[Floats, Floats, Floats]:
    freezing_point = laws["curve"]["freezing_point"].copy()
    temperature = (freezing_point[:, None] + WARMTH).ravel()
    samples = Cells.allocate(laws, np.arange(laws.size).repeat(WARMTH.size))
    start_from(samples, temperature, np.full_like(temperature, np.nan))
    curves = samples.liquid_fraction.reshape(laws.size, -1)
    return freezing_point, laws["latent"] / laws["frozen_capacity"], curves
