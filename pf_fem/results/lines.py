"""The vertical lines of a run: the ground along them, and what each step adds to them."""

import numpy as np
from mpi4py import MPI

from pf_fem.diagnostics.fronts import WARMTH, Ground
from pf_fem.equations.model import Model
from pf_fem.mesh.locate import locate
from pf_fem.physics.cells import Cells, start_from
from pf_fem.results.history import History
from pf_fem.results.sites import Sites
from pf_fem.results.years import Years, slices
from pf_fem.solver.stepper import Stepper
from pf_fem.support.parallel import reduce
from pf_fem.support.typing import Floats, Record


class Lines:
    """The `values` along all lines, and the `history` and the `years` that follow from them."""

    def __init__(self, stepper: Stepper, sites: Sites) -> None:
        case, first = stepper.model.case, sites.probes.stop
        self._points = slice(first, first + sum(map(len, sites.line_depths.values())))
        self.values = np.zeros((2, self._points.stop - first))
        grounds = ground_along_lines(stepper.model, sites)
        self.history = History(stepper, grounds, [self.values[:, p] for p in slices(grounds)])
        self.years = Years(case.time.start, case.output.year_start, grounds)

    def row(self, sampled: Floats) -> list[float]:
        """The history's row, given what the sites' sampler gave for this state. All ranks."""
        self.values[:] = sampled[:, self._points]
        return self.history.row()

    def count(self, begin: float, end: float) -> bool:
        """Add the step of the last `row` to the years. Returns whether a new year began."""
        return self.years.add(begin, end, self.values, self.history.fronts)


def ground_along_lines(model: Model, sites: Sites) -> dict[str, Ground]:
    """By the name of the line. All ranks."""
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
        found[:, located.point] = cells.material[located.cell], np.ptp(heights, axis=1)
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
