"""A column on one rank: Newton's method, and whole runs of steps, in one compiled loop.

This is no second model. The loop calls the kernels that were generated from the forms, and the same
line search, convergence test and accounts as SNES does. Only the linear solve is its own.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pf_fem.assembly.grid import values_of
from pf_fem.equations.balance import Equations
from pf_fem.equations.fields import Conditions
from pf_fem.equations.forcing import Schedule
from pf_fem.equations.kernels import CompiledProcess, joined
from pf_fem.equations.model import Model
from pf_fem.equations.process import Process
from pf_fem.physics.cells import follow, start_from
from pf_fem.solver import second_order
from pf_fem.solver.convergence import Gauge, Imbalance, distance, imbalance_of, measure
from pf_fem.solver.energy import EnergyAccount, tally
from pf_fem.solver.failures import COLDEST, HOTTEST
from pf_fem.solver.line_search import NO_STALLS, Line, make_line, search_alone
from pf_fem.solver.newton import NOT_FINITE, OUT_OF_ITERATIONS, Attempt, temper
from pf_fem.solver.past import Steps, remember
from pf_fem.solver.second_order import Ground, SecondOrder, Trend
from pf_fem.solver.tridiagonal import Chain, chain_of, solve_chain
from pf_fem.support.compiled import Bound, bind, specialised
from pf_fem.support.typing import Floats, Indices

ROOM = 60_000
"""Cells times steps in one march. Its record then stays in the processor's cache."""

residual: Any
jacobian: Any
find_facets: Any
newton: Any
begin: Any
iterate: Any
accept: Any
"""The kernels that `specialised` gives to the two functions at the end of this module."""


def is_a_plain_column(model: Model) -> bool:
    """Whether a case has no use for SNES."""
    domain, solver = model.domain, model.case.solver
    default = solver.method == "newton" and solver.assembly == "cached" and not solver.petsc_options
    whole = domain.geometry.interior.area.size == domain.cell_count - 1
    # Newton's method on a column cannot call back into Python.
    default &= all(
        isinstance(process, CompiledProcess) or type(process).iterate is Process.iterate
        for process in model.processes
    )
    return (
        default and domain.dimension == domain.comm.size == 1 and whole and not model.fields.hybrid
    )


class Problem(NamedTuple):
    """What Newton's method works on. The tuples are the arguments of kernels."""

    line: Line
    chain: Chain
    residual: Any
    jacobian: Any
    gauge: Any
    processes: Any
    step: Floats
    conductivity_slope: Floats
    update: Floats
    tolerance: float
    most_iterations: int


class Record(NamedTuple):
    """A row for each step of a march."""

    iterations: Indices
    joules: Floats
    temperature: Floats
    liquid_fraction: Floats
    conductivity: Floats
    inflow: Floats
    facet_temperature: Floats
    traces: tuple[Floats, ...]


class Column:
    """Stands where `NewtonSolver` does, and can `march`. It takes the stepper's own two kernels."""

    def __init__(
        self,
        model: Model,
        equations: Equations,
        remember: Bound[None],
        tally: Bound[Floats],
        second: SecondOrder | None,
    ) -> None:
        fields, settings, volume = model.fields, model.case.solver, model.domain.geometry.volume
        self._drivers, self._cells, self._past = model.drivers, fields.cells, remember.arguments[1]
        residual, jacobian = equations.kernels
        self.longest_march = count = max(ROOM // volume.size, 1)
        self._compiled = [each for each in model.processes if isinstance(each, CompiledProcess)]
        processes = joined([process.kernels(count) for process in self._compiled])
        self._problem = problem = Problem(
            make_line(fields.cells, volume, equations.balance),
            chain_of(model.domain.geometry, equations.system.entries),
            residual.arguments,
            jacobian.arguments,
            Gauge(fields, equations.balance, volume).measure.arguments,
            processes.data,
            values_of(fields.step),
            fields.conductivity_slope.x.array,
            np.zeros(volume.size),
            settings.tolerance,
            settings.max_iterations,
        )
        newton = specialised(
            _newton, residual=residual.kernel, jacobian=jacobian.kernel, iterate=processes.iterate
        )
        self._newton = bind(newton, problem)
        self.linear_iterations, self.linear_seconds = 0, 0.0

        self.can_march = all(process.marches for process in model.processes)
        self._traces = model.traces()
        traces = (*self._traces.values(), np.zeros(0))  # Compiled code cannot loop over no arrays.
        facets = model.facet_values
        widths = len(model.drivers.names) + 2, *[volume.size] * 3, fields.skin.cell.size
        rows = (np.empty((count, width)) for width in (*widths, facets.temperature.size))
        self._record = Record._make(
            (np.empty(count, np.int64), *rows, tuple(np.empty((count, t.size)) for t in traces))
        )
        outside = fields.facets, fields.source.x.array
        kernels = remember.arguments, tally.arguments, facets.refresh.arguments, facets.temperature
        trend = second and (second.trend, second.ground)
        self._second, self.first_order_steps = second, 0
        """How many of the last march's steps were, if the run is of second order."""
        march = specialised(
            _march,
            newton=newton,
            find_facets=facets.refresh.kernel,
            begin=processes.begin,
            accept=processes.accept,
        )
        self._march = bind(march, problem, *outside, *kernels, traces, self._record, trend)

    def solve(
        self, guess: Floats, step: float, heat: tuple[float, float] = (0, 0), loosest: float = 0.1
    ) -> Attempt:
        """As `NewtonSolver.solve`."""
        left, iterations, imbalance = self._newton(guess, float(step), tuple(map(float, heat)))
        self.linear_iterations += iterations
        failure = OUT_OF_ITERATIONS if math.isfinite(left) else NOT_FINITE
        return Attempt("" if left <= 1 else failure, iterations, imbalance)

    def solve_linear(self, load: Floats, accuracy: float) -> Floats | None:
        """As `NewtonSolver.solve_linear`, and exact whatever the `accuracy`."""
        solution = np.empty(load.size)
        solve_chain(self._problem.chain, load, solution)
        return solution if np.isfinite(solution).all() else None

    def doubts(self) -> list[str]:
        """It has no options to doubt."""
        return []

    def march(self, times: Floats, energy: EnergyAccount) -> Steps | None:
        """Take the steps between the `times`, up to one that would not stand. None if none do."""
        schedule, given = self._drivers.schedule(times)
        planned, heat = len(schedule.temperature), (energy.exchanged, energy.moved)
        given = _first_steps(given, planned)
        for process in self._compiled if planned else ():
            process.plan(times[: planned + 1], given)
        done, self.first_order_steps, *gross = self._march(times, schedule, heat)
        energy.exchanged, energy.moved = gross
        if done < planned:
            start_from(self._cells, self._past.temperature, self._past.liquid_fraction)
            if self._second:
                self._second.undo()
        if not done:
            return None
        iterations, _, *state, inflow, facets = (rows[:done] for rows in self._record[:-1])
        traces = {name: a[:done] for name, a in zip(self._traces, self._record[-1], strict=False)}
        self.linear_iterations += int(iterations.sum())
        outside = (rows[:done] for rows in schedule[:3])
        given = _first_steps(given, done)
        numbers = times[1 : done + 1], iterations, energy.add(self._record.joules[:done])
        return Steps._make((*numbers, *state, *outside, inflow, facets, given, traces))


def _first_steps(given: dict[str, dict[str, Any]], count: int) -> dict[str, dict[str, Any]]:
    return {
        name: {key: rows[:count] if np.ndim(rows) > 1 else rows for key, rows in values.items()}
        for name, values in given.items()
    }


def _newton(
    problem: Problem, guess: Floats, step: float, heat: tuple[float, float]
) -> tuple[float, int, Imbalance]:
    """Returns the imbalance over what is allowed, the iterations, and the imbalance."""
    cells, _, volume, balance = problem.line
    problem.step[0], stalls, iterations = step, NO_STALLS, 0
    follow(cells, guess, step, 0, True)
    while True:
        iterate(problem.processes)  # noqa: F821
        residual(*problem.residual)  # noqa: F821
        imbalance = imbalance_of(*measure(*problem.gauge, step))  # type: ignore[call-arg]
        left = distance(imbalance, problem.tolerance, heat)
        # One iteration is always taken, as in SNES.
        if (left <= 1 and iterations) or iterations == problem.most_iterations or not left < np.inf:
            return left, iterations, imbalance
        temper(cells, balance, volume, problem.conductivity_slope, step)
        jacobian(*problem.jacobian)  # noqa: F821
        solve_chain(problem.chain, balance.residual, problem.update)
        stalls = search_alone(problem.line, problem.update, step, problem.tolerance, 1.0, stalls)
        iterations += 1


def _march(
    problem: Problem,
    outside: Conditions,
    source: Floats,
    to_remember: Any,
    to_tally: Any,
    to_find_facets: Any,
    on_facets: Floats,
    traces: tuple[Floats, ...],
    record: Record,
    trend: tuple[Trend, Ground] | None,
    times: Floats,
    schedule: Schedule,
    heat: tuple[float, float],
) -> tuple[int, int, float, float]:
    """Returns how many steps stood, how many fell to first order, and the gross heat after them.

    Without a `trend`, the compiler leaves out all that second order needs.
    """
    cells, past, guess = to_remember[0], to_remember[1], problem.update
    dropped = 0
    for n in range(len(schedule.temperature)):
        step = times[n + 1] - times[n]
        for f in range(outside.temperature.size):
            outside.temperature[f] = schedule.temperature[n, f]
            outside.resistance[f] = schedule.resistance[n, f]
            outside.heat_flux[f] = schedule.heat_flux[n, f]
        for i in range(schedule.source.shape[1]):
            source[i] = schedule.source[n, i]
        solved, record.iterations[n], smooth = step, 0, True
        while True:
            begin(problem.processes, n, step)  # noqa: F821
            if trend is not None:
                level = second_order.levels(*trend)
                γ = second_order.choose(trend[0], level, step) if smooth else 0.0
                solved = second_order.lean(*trend, step, γ)
            for i in range(guess.size):
                guess[i] = past.temperature[i] + step * past.temperature_rate[i]
            left, iterations, imbalance = newton(problem, guess, solved, heat)  # noqa: F821
            record.iterations[n] += iterations
            if not (left <= 1 and imbalance.coldest >= COLDEST and imbalance.hottest <= HOTTEST):
                return n, dropped, heat[0], heat[1]
            if trend is None:
                break
            cold, warm, coldest, hottest = second_order.extremes(*trend, step)
            if solved == step or max(coldest - cold, hottest - warm) <= problem.tolerance:
                break
            smooth = False

        accept(problem.processes, step)  # noqa: F821
        if trend is not None:
            second_order.note_liquid(*trend, step)
        remember(*to_remember, step)  # type: ignore[call-arg]
        power, whole = tally(*to_tally), step / solved
        if trend is not None:
            second_order.learn(*trend, level, step, power)
            dropped += solved == step
        heat = heat[0] + imbalance.exchanged * whole, heat[1] + imbalance.moved * whole
        for j in range(power.size):
            record.joules[n, j] = step * power[j]
        find_facets(*to_find_facets)  # noqa: F821
        for i in range(guess.size):
            record.temperature[n, i] = cells.temperature[i]
            record.liquid_fraction[n, i] = cells.liquid_fraction[i]
            record.conductivity[n, i] = cells.conductivity[i]
        for f in range(on_facets.size):
            record.facet_temperature[n, f] = on_facets[f]
        for f in range(outside.temperature.size):
            record.inflow[n, f] = problem.line[3].inflow[f]
            # A process may have had a say in the conditions.
            schedule.temperature[n, f] = outside.temperature[f]
            schedule.resistance[n, f] = outside.resistance[f]
            schedule.heat_flux[n, f] = outside.heat_flux[f]
        for j in range(len(traces)):
            trace, rows = traces[j], record.traces[j]
            for i in range(trace.size):
                rows[n, i] = trace[i]
    return len(schedule.temperature), dropped, heat[0], heat[1]
