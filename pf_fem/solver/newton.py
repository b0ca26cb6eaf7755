"""One implicit step, solved by PETSc SNES."""

import math
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any, NamedTuple

from petsc4py import PETSc

from pf_fem.case.controls import Solver
from pf_fem.equations.assembly import Assembly, Balance
from pf_fem.equations.fields import Fields
from pf_fem.physics.cells import Cells, follow
from pf_fem.solver import linear
from pf_fem.solver.convergence import NET_SHARE, Gauge, History, Imbalance, forcing_term, is_cycling
from pf_fem.solver.line_search import LineSearch
from pf_fem.support.compiled import bind, compiled
from pf_fem.support.errors import InputError
from pf_fem.support.typing import Floats

Reason = PETSc.SNES.ConvergedReason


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

    def __init__(self, fields: Fields, assembly: Assembly, settings: Solver) -> None:
        self._fields, self._assembly, self._settings = fields, assembly, settings
        domain = fields.domain
        self._comm, self._owned = domain.comm, domain.geometry.owned
        self._cells = fields.cells
        if settings.method == "double":
            self._cells = self._cells._replace(conductivity=self._cells.conductivity.copy())
        volume, balance = domain.geometry.volume[: self._owned], assembly.balance
        self._follow = bind(follow, self._cells)
        self._temper = bind(
            _temper, self._cells, balance, volume, fields.conductivity_slope.x.array
        )
        self._search = LineSearch(self._cells, volume, balance, self._comm)
        self._gauge = Gauge(fields, balance, volume)
        self._step, self._heat, self._fresh, self._distance = 1.0, (0.0, 0.0), True, math.inf
        self._imbalance = Imbalance(math.inf, math.inf, 0.0, 0.0, 0)
        self._history: History = []
        self._linear_began = 0.0
        self.linear_iterations, self.linear_seconds = 0, 0.0

        self._solution, self._load = assembly.matrix.createVecs()
        defaults = linear.defaults(domain, symmetric=settings.method != "newton")
        defaults["snes_linesearch_type"] = "basic"
        self.options = linear.Options(defaults, settings.petsc_options)
        self._snes = snes = PETSc.SNES().create(self._comm)
        snes.setOptionsPrefix(self.options.prefix)
        snes.setFunction(_weakly(self._residual), self._load)
        snes.setJacobian(
            _weakly(self._jacobian), linear.operator(assembly, domain), assembly.matrix
        )
        snes.setTolerances(max_it=settings.max_iterations)
        with self._blaming_options():
            snes.setFromOptions()
        snes.setConvergenceTest(_weakly(self._verdict))
        snes.setLineSearchPreCheck(_weakly(self._shorten))
        self._ksp = snes.getKSP()
        self._inexact = "ksp_rtol" not in self.options.given and self._ksp.getType() != "preonly"

    def solve(self, guess: Floats, step: float, heat: tuple[float, float] = (0, 0)) -> Attempt:
        """Solve a step of `step` seconds, given the gross `heat` exchanged and moved so far (J).

        The Fields are left at the last iterate, converged or not. All ranks.
        """
        self._step, self._heat, self._fresh, self._history = float(step), heat, True, []
        self._assembly.begin(step)
        self._search.begin()
        self._solution.setArray(guess)
        with self._blaming_options():
            self._snes.solve(None, self._solution)
        self.linear_iterations += self._snes.getLinearSolveIterations()
        reason, failure = self._snes.getConvergedReason(), ""
        # Whatever the PETSc options say, only our own measure can accept a step.
        if reason < 0 or not self._distance <= 1:
            failure = {
                Reason.DIVERGED_MAX_IT: "it ran out of iterations",
                Reason.DIVERGED_LOCAL_MIN: "the iteration went in circles",
                Reason.DIVERGED_LINEAR_SOLVE: "the linear solver failed",
            }.get(reason, f"SNES stopped with reason {reason}")
            failure = failure if math.isfinite(self._distance) else "the residual overflowed"
        return Attempt(failure, self._snes.getIterationNumber(), self._imbalance)

    def solve_linear(self, load: Floats, accuracy: float) -> Floats | None:
        """Apply the inverse of the assembly's present Jacobian, or give None. All ranks."""
        self._load.setArray(load)
        if self._inexact:
            self._ksp.setTolerances(rtol=accuracy)
        self._ksp.solve(self._load, self._solution)
        return self._solution.array_r.copy() if self._ksp.getConvergedReason() > 0 else None

    def _residual(self, snes: Any, x: Any, residual: Any) -> None:
        cells, owned = self._cells, self._owned
        self._follow(x.array_r, self._step, 0, self._fresh)
        self._fresh = False
        if self._comm.size > 1:
            self._fields.temperature.x.scatter_forward()
            self._follow(cells.temperature[owned:], self._step, owned, True)
        self._evaluate()
        if cells is not self._fields.cells and self._distance <= 1:
            self._fields.cells.conductivity[:] = cells.conductivity
            self._evaluate()
        residual.setArray(self._assembly.balance.residual[:owned])

    def _evaluate(self) -> None:
        """Assemble the residual, and measure it as a multiple of what is allowed."""
        self._assembly.residual()
        self._imbalance = worst, net, exchanged, moved, _ = self._gauge(self._step)
        allowed = NET_SHARE * (self._heat[0] + exchanged or self._heat[1] + moved)
        self._distance = max(worst / self._settings.tolerance, net / allowed if allowed else 0.0)

    def _jacobian(self, snes: Any, x: Any, *matrices: Any) -> None:
        if self._settings.method == "newton":
            self._temper(self._step)
            if self._comm.size > 1:
                self._fields.conductivity_slope.x.scatter_forward()
        self._assembly.jacobian()
        if self._inexact:
            self._ksp.setTolerances(rtol=forcing_term(self._history))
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
def _temper(cells: Cells, balance: Balance, volume: Floats, k_slope: Floats, step: float) -> None:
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
