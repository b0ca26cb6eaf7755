"""The steady state under the mean forcing, as a start that needs no guess."""

import math

import numpy as np
from mpi4py import MPI

from pf_fem.solver.bounds import Range
from pf_fem.solver.failures import require_possible
from pf_fem.solver.stepper import Stepper
from pf_fem.support.errors import InputError, RunError
from pf_fem.support.parallel import Comm, reduce
from pf_fem.support.typing import Floats


def steady_temperature(stepper: Stepper, period: float) -> Floats:
    """The steady state under the mean forcing of the first `period` seconds. All ranks."""
    model = stepper.model
    fields, comm, owned = model.fields, model.domain.comm, model.domain.geometry.owned
    model.drivers.apply_mean(period)
    held = np.isfinite(fields.facets.resistance) & ~fields.facets.one_way
    if not (count := comm.allreduce(int(held.sum()))):
        raise InputError(
            '"steady" needs a boundary with a temperature or an air temperature.',
            key="initial.temperature",
        )
    equilibrium = np.full(fields.cells.material.size, np.nan)
    mean = comm.allreduce(fields.facets.temperature[held].sum()) / count
    state, pace = np.full(owned + fields.owned_facets, mean), _Pace(comm)
    # Steps far longer than the ground remembers; shorter ones lead there if Newton's method fails.
    step = forever = 1e4 * _memory(stepper)
    for _ in range(1000 if fields.carried else 200):
        stepper.set_state(fields.spread(state[:owned]), equilibrium, anew=True)
        if fields.hybrid:
            fields.facet_temperature[: fields.owned_facets] = state[owned:]
            fields.on_facets.scatter_forward()
        for process in model.processes:
            process.settle()
        # After a loose linear solve, a small change would not show that little is left.
        if (attempt := stepper.solver.solve(state.copy(), step, loosest=1e-3)).failure:
            step /= 100
            continue
        temperature = fields.cells.temperature.copy()
        found = np.append(temperature[:owned], fields.facet_temperature[: fields.owned_facets])
        change = largest(stepper, move := found - state)
        state = state + pace(move) * move if fields.carried and step == forever else found
        if step == forever and change < 0.1 * model.case.solver.tolerance:
            reached = Range(
                -math.inf, math.inf, attempt.imbalance.coldest, attempt.imbalance.hottest
            )
            require_possible(model, stepper.equations.balance, reached, None)
            # Before t = 0 there is no account of energy to keep.
            bounds = stepper.facets.bounds.allowed(math.inf) if stepper.facets else reached
            return temperature.clip(bounds.least, bounds.most)
        step = min(10 * step, forever)
    raise RunError("no steady state was found. Give initial.temperature, and use [spinup].")


class _Pace:
    """The share of each move to take where a flow lags, and would swing (Irons and Tuck 1969)."""

    def __init__(self, comm: Comm) -> None:
        self._comm, self._share, self._last = comm, 1.0, np.zeros(0)

    def __call__(self, move: Floats) -> float:
        last, self._last = np.resize(self._last, move.size), move
        along, size = reduce(self._comm, np.array([last, move - last]) @ (move - last))
        if along:
            self._share = min(max(abs(self._share * along / size), 0.01), 1.0)
        return self._share


def _memory(stepper: Stepper) -> float:
    """About how long (s) heat takes to cross the mesh."""
    model = stepper.model
    stepper.set_state(stepper.past.temperature, stepper.past.liquid_fraction)
    slowness = (
        model.fields.frozen_capacity
        / model.fields.cells.conductivity[: model.domain.geometry.owned]
    )
    return float(np.ptp(model.domain.extent, axis=1).max()) ** 2 * largest(stepper, slowness)


def largest(stepper: Stepper, values: Floats) -> float:
    """The greatest size of `values` over the cells that are there. All ranks."""
    domain = stepper.model.domain
    owned, present = domain.geometry.owned, stepper.model.fields.present
    mine = float(np.abs(values[:owned]).max(initial=0, where=present[:owned]))
    return domain.comm.allreduce(mine, MPI.MAX)
