"""The misfit to a borehole as a function of the free parameters, and its derivatives.

A point `x` holds each parameter's share of its range, so the search runs in the unit cube.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from pf_fem.case import parameters
from pf_fem.case.case import Case, blame, unused_parameters, varied
from pf_fem.case.controls import seconds_since
from pf_fem.case.observations import paired
from pf_fem.case.series import Series
from pf_fem.mesh.layers import layer_faces
from pf_fem.runs.watching import Watched, watch
from pf_fem.studies.sharing import spread
from pf_fem.support.errors import InputError, RunError
from pf_fem.support.parallel import Comm, from_root
from pf_fem.support.typing import Floats, Indices, Mask
from pf_fem.support.units import YEAR, format_duration

DEFAULT_SD = 0.5
"""Of a prior, as a share of the range: it steadies the fit and says little more than the range."""
DIFFERENCE, LONG_DIFFERENCE = 0.01, 0.15
"""Steps of finite differences, as shares of the range: well above the solver's noise."""
SPINUP_TOLERANCE = 2e-3
"""K. A looser spin-up makes the misfit jump where its number of cycles changes."""


@dataclass(frozen=True)
class Readings:
    """The observations that the model is compared with: at most one for each step and depth."""

    depth: Floats
    time: Floats
    measured: Floats
    step: Indices
    fitted: Mask

    @property
    def fitted_rows(self) -> tuple[Indices, Floats]:
        """The step and the depth of each fitted reading."""
        return self.step[self.fitted], self.depth[self.fitted]


def fitted_until(case: Case) -> float:
    """The last time (s) whose observations are fitted. Refuses a case that has none to fit."""
    with blame(case):
        if case.observations is None:
            raise InputError("is missing, and a fit needs it. Add its file.", key="observations")
    with blame(case, "observations"):
        borehole = case.observations.load(case.time.start)
    times = borehole.times[~np.isnan(borehole.temperature).all(axis=1)]
    within = times[(times > 0) & (times <= case.time.duration)]
    with blame(case):
        if not within.size:
            problem = "none lies within the run. Change time.start, time.end or the file."
            raise InputError(problem, key="observations")
        if not case.calibration or case.calibration.until is None:
            return float(within[(2 * within.size - 1) // 3])
        until = seconds_since(case.calibration.until, case.time.start, "calibration.until")
        if until < within[0]:
            raise InputError(
                f"leaves no observations to fit: it is {format_duration(until)} after the start, "
                f"and the first is {format_duration(within[0])} after it. Choose a later time.",
                key="calibration.until",
            )
    return until


class Problem:
    """Fitting the free parameters of `case`, but for those `held`, up to `until` (s). All ranks."""

    def __init__(self, case: Case, until: float, held: set[str], comm: Comm) -> None:
        self.case, self._comm, self.runs = case, comm, 2
        self.free = {n: p for n, p in (case.parameters or {}).items() if p.range and n not in held}
        self.guess = np.array([parameters.share_of_range(p, p.value) for p in self.free.values()])
        self.sd = np.array([parameters.sd_as_share(p) or DEFAULT_SD for p in self.free.values()])
        self.used = np.array([name not in unused_parameters(case) for name in self.free], bool)

        first = from_root(comm, lambda: watch(case, MPI.COMM_SELF))
        assert first.borehole
        # Steps may be cut, or chosen, otherwise in other runs. All are compared on these.
        self._times = first.times
        pairs = paired(first.borehole, first.times, first.sensors)
        self.drivers = [pair.depth for pair in pairs if _drives(case, pair)]
        """The depths of sensors that are boundary conditions, and so prove nothing."""
        self._compared = [pair.depth not in self.drivers for pair in pairs]
        depth = np.concatenate([np.full(pair.times.size, pair.depth) for pair in pairs])
        time, measured = (np.concatenate([pair[i] for pair in pairs]) for i in (1, 2))
        depth, time, measured = (a[~np.isin(depth, self.drivers)] for a in (depth, time, measured))
        step = np.searchsorted(first.times, time * (1 - 1e-9)).clip(max=first.times.size - 1)
        self.readings = Readings(depth, time, measured, step, time <= until * (1 + 1e-9))
        if (count := np.count_nonzero(self.readings.fitted)) <= len(self.free):
            with blame(case, "calibration.until"):
                raise InputError(
                    f"leaves {count} observations to fit {len(self.free)} parameters; a sensor "
                    "that drives the model does not count. Choose a later time, or free fewer."
                )
        self.first_errors = self._errors(first)
        self._shortcuts = _shortcuts(case, first.times, step[self.readings.fitted].max())
        if from_root(comm, lambda: self._residuals(self.guess)) is None:
            self._shortcuts = {}
        self._known: dict[bytes, Floats | None] = {}
        self._jacobians: dict[bytes, Floats] = {}

    def values(self, x: Floats) -> dict[str, float]:
        """The parameters at `x`, by name."""
        pairs = zip(self.free.items(), x, strict=True)
        return {name: float(parameters.value_at(one, share)) for (name, one), share in pairs}

    def case_at(self, x: Floats) -> Case | None:
        """The case to run for the fitted period; None where the parameters make none."""
        changes = {f"parameters.{name}": value for name, value in self.values(x).items()}
        try:
            return varied(self.case, changes | self._shortcuts)
        except InputError:
            return None

    def whole_run(self, case: Case) -> tuple[Floats, list[str]]:
        """Model minus measurement (K) at all `readings`, and the run's warnings."""
        self.runs += 1
        watched = from_root(self._comm, lambda: watch(case, MPI.COMM_SELF))
        return self._errors(watched), watched.warnings

    def residuals(self, points: Sequence[Floats]) -> list[Floats | None]:
        """The same at the fitted readings, for each of `points`; None where the run fails."""
        new = [x for x in points if x.tobytes() not in self._known]
        self.runs += len(new)
        found = spread(self._residuals, new, self._comm)
        known = self._known | {x.tobytes(): r for x, r in zip(new, found, strict=True)}
        self._known = known if len(points) == 1 else self._known
        return [known[x.tobytes()] for x in points]

    def _residuals(self, x: Floats) -> Floats | None:
        try:
            case = self.case_at(x)
            return self._errors(watch(case, MPI.COMM_SELF))[self.readings.fitted] if case else None
        except (InputError, RunError):
            return None

    def _errors(self, watched: Watched) -> Floats:
        assert watched.borehole
        model = [np.interp(self._times, watched.times, sensor) for sensor in watched.sensors.T]
        pairs = paired(watched.borehole, self._times, np.transpose(model))
        kept = (pair for pair, wanted in zip(pairs, self._compared, strict=True) if wanted)
        return np.concatenate([pair.modelled - pair.measured for pair in kept])

    def jacobian(self, x: Floats) -> Floats:
        """The derivatives of the fitted residuals, (readings, parameters), at a point that runs."""
        if (key := x.tobytes()) in self._jacobians:
            return self._jacobians[key]
        (here,) = self.residuals([x])
        assert here is not None
        jacobian, case = np.zeros((here.size, x.size)), self.case_at(x)
        for size in (DIFFERENCE, -LONG_DIFFERENCE):  # Again where it failed, or moved nothing.
            columns = np.flatnonzero(self.used & ~jacobian.any(axis=0)).tolist()
            points = [self._neighbour(x, case, column, size) for column in columns]
            for column, point, there in zip(columns, points, self.residuals(points), strict=True):
                if there is not None:
                    jacobian[:, column] = (there - here) / (point - x)[column]
        self._jacobians = dict(list(self._jacobians.items())[-7:]) | {key: jacobian}
        return jacobian

    def beyond_sensors(self, x: Floats, column: int) -> list[Floats]:
        """Points that differ from `x` in one parameter, and put a sensor into another layer."""

        def layers(point: Floats) -> list[int]:
            return np.searchsorted(_interfaces(self.case_at(point)), sensors).tolist()

        sensors = np.unique(self.readings.depth)
        points = [np.where(np.arange(x.size) == column, at, x) for at in np.linspace(0.03, 0.97, 9)]
        here = layers(x)
        if layers(points[0]) == here == layers(points[-1]):
            return []
        return [point for point in points if layers(point) != here]

    def _neighbour(self, x: Floats, here: Case | None, column: int, size: float) -> Floats:
        """A point beside `x` whose layers have as many cells, so the misfit is smooth between."""

        def beside(size: float) -> list[Floats]:
            steps = size * np.array([1, -1, 0.25, -0.25])
            points = [x + step * (np.arange(x.size) == column) for step in steps]
            return [point for point in points if 0 <= point[column] <= 1]

        parameter = list(self.free.values())[column]
        assert parameter.range
        if not parameter.log and parameter.range[0] > 0:  # The range may span decades.
            size *= min(1, 3 * (x[column] + parameter.range[0] / np.ptp(parameter.range)))
        points, cells = beside(size), _cells_by_layer(here)
        if cells == [] and _interfaces(self.case_at(points[0])) != _interfaces(here):
            # On a fixed mesh a thickness acts only as it passes a cell's centre.
            return beside(math.copysign(LONG_DIFFERENCE, size))[0]
        return next((p for p in points if _cells_by_layer(self.case_at(p)) == cells), points[0])


def _interfaces(case: Case | None) -> list[float]:
    materials = case.materials.values() if case else ()
    return sorted({depth for material in materials for depth in material.depth or ()})


def _cells_by_layer(case: Case | None) -> list[int] | None:
    """The cells above each interface: [] on a fixed mesh, and None where there is no mesh."""
    if case is None:
        return None
    if not (layers := getattr(case.mesh, "column", None) or getattr(case.mesh, "terrain", None)):
        return []
    spacing = {"cells": layers.cells, "top_cell": layers.top_cell, "growth": layers.growth}
    try:
        faces = layer_faces(layers.depth, depths := _interfaces(case), **spacing)
    except InputError:
        return None
    return np.searchsorted(faces, np.multiply(depths, 1 - 1e-9)).tolist()


def _drives(case: Case, pair: Any) -> bool:
    column = getattr(case.mesh, "column", None)
    at_an_end = pair.depth == 0 or (column and math.isclose(pair.depth, column.depth))
    given = any(isinstance(one.temperature, Series) for one in case.boundaries.values())
    errors = np.abs(pair.modelled - pair.measured)
    return bool(at_an_end and given and errors.size and np.median(errors) < 1e-3)


def _shortcuts(case: Case, times: Floats, last_step: int) -> dict[str, Any]:
    """Changes for the runs of the search, which need go no further than what is fitted."""
    changes: dict[str, Any] = {"output.probes": {}}
    # A steady start takes its mean over the first year, as far as the run has one.
    needed = YEAR if case.initial.temperature == "steady" and not case.spinup else 0.0
    if case.time.step != "auto" and needed < times[-1]:
        changes["time.end"] = float(times[max(last_step, int(np.searchsorted(times, needed)))])
    if case.spinup and case.spinup.tolerance > SPINUP_TOLERANCE:
        changes["spinup.tolerance"] = SPINUP_TOLERANCE
    return changes
