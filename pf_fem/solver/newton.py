"""One implicit step, solved by PETSc SNES."""

import math
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pf_fem.equations.balance import Balance, Equations
from pf_fem.equations.model import Model
from pf_fem.physics.cells import Cells, follow
from pf_fem.solver import linear
from pf_fem.solver.convergence import Gauge, History, Imbalance, distance, forcing_term, is_cycling
from pf_fem.solver.line_search import LineSearch
from pf_fem.solver.predictor import Predictor
from pf_fem.support.compiled import bind, compiled
from pf_fem.support.errors import InputError
from pf_fem.support.typing import Floats

Reason = PETSc.SNES.ConvergedReason
OUT_OF_ITERATIONS, NOT_FINITE = "it ran out of iterations", "the residual is not finite"


class Attempt(NamedTuple):
    """How a solve ended. `failure` is empty if it converged."""

    failure: str
    iterations: int
    imbalance: Imbalance


class NewtonSolver:
    """Newton's method in three variants.

    `newton` has the whole Jacobian. `lagged` leaves out dk/du. `double` also holds k fixed until
    the iteration has converged, then renews k and goes on.
    """

    def __init__(self, model: Model, equations: Equations) -> None:
        fields, settings, self._processes = model.fields, model.case.solver, model.processes
        self._fields, self._equations, self._settings = fields, equations, settings
        domain = fields.domain
        self._comm, self._owned = domain.comm, domain.geometry.owned
        self._cells = fields.cells
        if settings.method == "double":
            self._cells = self._cells._replace(conductivity=self._cells.conductivity.copy())
        volume, balance = domain.geometry.volume[: self._owned], equations.balance
        self._follow = bind(follow, self._cells)
        self._temper = bind(temper, self._cells, balance, volume, fields.conductivity_slope.x.array)
        self._search = LineSearch(self._cells, volume, balance, self._comm, fields.hybrid)
        self._predictor, self._mended = Predictor(fields, self._cells), False
        self._gauge = Gauge(fields, balance, volume)
        self._step, self._heat, self._fresh, self._distance = 1.0, (0.0, 0.0), True, math.inf
        self._imbalance = Imbalance(math.inf, math.inf, 0.0, 0.0, 0, 0.0, 0.0)
        self._history: History = []
        self._linear_began, self._loosest = 0.0, 0.1
        self.linear_iterations, self.linear_seconds = 0, 0.0

        symmetric = settings.method != "newton" and fields.symmetric
        defaults = linear.defaults(fields, symmetric, settings.petsc_options)
        defaults["snes_linesearch_type"] = "basic"
        self.options = linear.Options(defaults, settings.petsc_options)
        self._snes = snes = PETSc.SNES().create(self._comm)
        snes.setOptionsPrefix(self.options.prefix)
        self._whole = self._ksp = snes.getKSP()
        jacobian = equations.system.matrix
        self._resorts: linear.Resorts | None = None
        if linear.has_resorts(fields, self.options.given):
            self._resorts = linear.Resorts(equations.system, fields, self.options)
            self._ksp, jacobian = self._resorts.ksp, self._resorts.serve(self._whole)
        self._solution, self._load = jacobian.createVecs()
        snes.setFunction(_weakly(self._residual), self._load)
        snes.setJacobian(_weakly(self._jacobian), jacobian)
        snes.setTolerances(max_it=settings.max_iterations)
        with self._blaming_options():
            snes.setFromOptions()
            self._ksp.setFromOptions()
        snes.setConvergenceTest(_weakly(self._verdict))
        snes.setLineSearchPreCheck(_weakly(self._shorten))
        self._inexact = "ksp_rtol" not in self.options.given and self._ksp.getType() != "preonly"

    def mend(self, guess: Floats, enthalpy: Floats, step: float) -> None:
        """Before `solve`: weigh its `guess` against one for the `enthalpy`, in place."""
        # A column keeps the paper's guess, as its compiled loop does.
        if self._fields.domain.dimension > 1:
            self._predictor(guess, enthalpy, float(step))
            self._mended = True

    def solve(
        self, guess: Floats, step: float, heat: tuple[float, float] = (0, 0), loosest: float = 0.1
    ) -> Attempt:
        """Solve a step of `step` seconds, given the gross `heat` exchanged and moved so far (J).

        The `guess` has the owned cells, then any owned facets. The Fields are left at the last
        iterate, converged or not. No linear solve leaves more than the `loosest` share. All ranks.
        """
        self._step, self._heat, self._fresh, self._history = float(step), heat, not self._mended, []
        self._mended = False
        self._loosest = loosest
        self._equations.begin(step)
        self._search.begin()
        if self._resorts:
            self._resorts.begin()
        if self._fields.hybrid:
            self._equations.pin(guess[self._owned :])
        self._solution.setArray(guess)
        with self._blaming_options():
            self._snes.solve(None, self._solution)
            if "snes_type" in self.options.given:
                # Not every type ends by looking at its last iterate.
                self._residual(self._snes, self._solution, self._load)
        krylov = self._resorts.iterations if self._resorts else None
        self.linear_iterations += krylov or self._snes.getLinearSolveIterations()
        reason, failure = self._snes.getConvergedReason(), ""
        # Whatever the PETSc options say, only our own measure can accept a step.
        if reason < 0 or not self._distance <= 1:
            failure = {
                Reason.DIVERGED_MAX_IT: OUT_OF_ITERATIONS,
                Reason.DIVERGED_LOCAL_MIN: "the iteration went in circles",
                Reason.DIVERGED_LINEAR_SOLVE: "the linear solver failed",
            }.get(
                reason, f"SNES of type {self._snes.getType()} stopped early, with reason {reason}"
            )
            failure = failure if math.isfinite(self._distance) else NOT_FINITE
        return Attempt(failure, self._snes.getIterationNumber(), self._imbalance)

    def solve_linear(self, load: Floats, accuracy: float) -> Floats | None:
        """Apply the inverse of the present Jacobian, or give None. All ranks.

        The facets have no load unless `load` goes on beyond the cells. The solution is as long.
        """
        self._load.array[: load.size], self._load.array[load.size :] = load, 0
        if self._inexact:
            self._ksp.setTolerances(rtol=accuracy)
        with self._blaming_options():
            self._whole.solve(self._load, self._solution)
        solved = self._whole.getConvergedReason() > 0
        return self._solution.array_r[: load.size].copy() if solved else None

    def doubts(self) -> Iterator[str]:
        """After a solve: a sentence for each of the user's options that has done nothing."""
        return self.options.doubts()

    def balance_facets(self) -> None:
        """Give the facets the temperatures that suit the cells as they are. All ranks."""
        assert self._resorts
        fields, equations, owned = self._fields, self._equations, self._owned
        facets = fields.facet_temperature[: fields.owned_facets]
        fields.conductivity_slope.x.array[:] = facets[:] = 0
        # In no time at all, no cell can change.
        equations.begin(1e-60)
        equations.pin(facets)
        self._resorts.begin()
        for _ in range(8):
            fields.on_facets.scatter_forward()
            equations.residual()
            equations.jacobian()
            load = np.append(np.zeros(owned), equations.balance.facet_residual[: facets.size])
            if (change := self.solve_linear(load, accuracy=1e-6)) is None:
                break
            facets -= change[owned:]
            if self._comm.allreduce(np.abs(change).max(initial=0), MPI.MAX) < 1e-6:
                break
        fields.on_facets.scatter_forward()

    def _residual(self, snes: Any, x: Any, residual: Any) -> None:
        cells, owned, fields, values = self._cells, self._owned, self._fields, x.array_r
        self._follow(values[:owned], self._step, 0, self._fresh)
        self._fresh = False
        if self._comm.size > 1:
            fields.temperature.x.scatter_forward()
            self._follow(cells.temperature[owned:], self._step, owned, True)
        if fields.hybrid:
            fields.facet_temperature[: fields.owned_facets] = values[owned:]
            fields.on_facets.scatter_forward()
        for process in self._processes:
            process.iterate()
        self._evaluate()
        if cells is not fields.cells and self._distance <= 1:
            fields.cells.conductivity[:] = cells.conductivity
            self._evaluate()
        balance, rows = self._equations.balance, residual.array
        rows[:owned] = balance.residual[:owned]
        if fields.hybrid:
            rows[owned:] = balance.facet_residual[: fields.owned_facets]

    def _evaluate(self) -> None:
        """Assemble the residual, and measure it as a multiple of what is allowed."""
        self._equations.residual()
        self._imbalance = self._gauge(self._step)
        self._distance = distance(self._imbalance, self._settings.tolerance, self._heat)

    def _jacobian(self, snes: Any, x: Any, *matrices: Any) -> None:
        if self._settings.method == "newton":
            self._temper(self._step)
            if self._comm.size > 1:
                self._fields.conductivity_slope.x.scatter_forward()
        self._equations.jacobian()
        if self._inexact:
            history = self._history or [(self._distance, 0.0)]
            self._ksp.setTolerances(rtol=min(forcing_term(history), self._loosest))
        self._linear_began = perf_counter()

    def _shorten(self, x: Any, y: Any) -> bool:
        self.linear_seconds += perf_counter() - self._linear_began
        self._search(y.array, self._step, self._settings.tolerance)
        return True

    def _verdict(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        # One iteration is always taken, or warming slower than the tolerance would come in jerks.
        if self._distance <= 1 and iteration > 0:
            return Reason.CONVERGED_FNORM_ABS
        self._history.append((self._distance, norms[2]))
        if not math.isfinite(self._distance) or is_cycling(self._history):
            return Reason.DIVERGED_LOCAL_MIN
        return Reason.CONVERGED_ITERATING

    @contextmanager
    def _blaming_options(self) -> Iterator[None]:
        try:
            yield
        except PETSc.Error as error:
            if error.__cause__:  # Raised in a callback, as Ctrl-C is.
                raise error.__cause__ from None
            if not self.options.given:
                raise
            cause = str(error).strip().splitlines()[-1].partition("] ")[2]
            problem = f"PETSc refuses these options: {cause} Remove or mend them."
            raise InputError(problem, key="solver.petsc_options") from None


def _weakly(method: Callable[..., Any]) -> Callable[..., Any]:
    """Python cannot see references held by PETSc, so a strong one would keep the solver forever."""
    owner, function = weakref.ref(method.__self__), method.__func__  # type: ignore[attr-defined]
    return lambda *arguments: function(owner(), *arguments)


@compiled
def temper(cells: Cells, balance: Balance, volume: Floats, k_slope: Floats, step: float) -> None:
    """Hand dk/du to the Jacobian, but only so much that each diagonal entry keeps half its size.

    A freezing cell conducts better as it cools, and the whole of that feedback can turn a Newton
    step uphill.
    """
    rate = 1 / step
    for i in range(volume.size):
        half = (volume[i] * cells.capacity[i] * rate + balance.conductance[i]) / 2
        k_slope[i] = cells.conductivity_slope[i]
        if -balance.sensitivity[i] * k_slope[i] > half:
            k_slope[i] = -half / balance.sensitivity[i]
