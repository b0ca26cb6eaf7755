"""How long each step is: fixed, or by error control. Both land on output times."""

import math

import numpy as np
from mpi4py import MPI

from pf_fem.case.controls import Time
from pf_fem.case.values import Forcing
from pf_fem.support.parallel import Comm, reduce, together
from pf_fem.support.typing import Floats
from pf_fem.support.units import HOUR

MOST_HALVINGS = 12
DEFAULT_TOLERANCE = 0.02
"""K, for automatic steps."""
SAME_TIME = 1e-12
"""Times that differ by this share are one time, written in two ways."""


def next_multiple(time: float, interval: float) -> float:
    """The first multiple of `interval` after `time`."""
    return (math.floor(time / interval * (1 + SAME_TIME)) + 1) * interval


def is_due(begin: float, end: float, interval: float | None) -> bool:
    """Whether the step from `begin` to `end` reaches a multiple of `interval`."""
    return interval is not None and next_multiple(begin, interval) <= end * (1 + SAME_TIME)


class FixedSteps:
    """Steps end on multiples of `step`. After a cut, the `size` doubles its way back."""

    def __init__(self, step: float) -> None:
        self.size = self._step = step
        self.smallest = step / 2**MOST_HALVINGS

    def propose(self, time: float, stop: float) -> float:
        """The end of the next step, not beyond `stop`."""
        if (regular := next_multiple(time, self._step)) < stop * (1 - SAME_TIME):
            stop = regular
        return stop if time + self.size * (1 + 1e-6) >= stop else time + self.size

    def plan(self, time: float, stop: float, pause: float, most: int) -> Floats:
        """`time`, then the ends that `propose` would give, up to the first that reaches `pause`.

        It gives at `most` so many, and none while the size is finding its way back after a cut.
        """
        if self.size < self._step:
            return np.array([time])
        first = round(next_multiple(time, self._step) / self._step)
        last = min(first + most, first + 2 + (min(stop, pause) - time) / self._step)
        ends = np.arange(first, max(last, first + 1)) * self._step
        ends[ends >= stop * (1 - SAME_TIME)] = stop
        return np.append(time, ends[: 1 + np.sum(ends * (1 + SAME_TIME) < min(stop, pause))])

    def restart(self) -> None:
        """The ground or its conditions have changed at a stroke."""

    def judge(self, step: float, error: float, order: int) -> bool:
        """Whether a converged step stands."""
        self.size = min(2 * self.size, self._step)
        return True


class AutomaticSteps:
    """Keeps each step's estimated error under the tolerance, and the forcing near its chord.

    `cell_time` (s) is the time in which heat crosses the quickest cell.
    """

    def __init__(self, time: Time, cell_time: float, forcings: list[Forcing], comm: Comm) -> None:
        self._tolerance, self._comm = time.tolerance or DEFAULT_TOLERANCE, comm
        self._longest = time.max_step or math.inf
        self.size = _on_ladder(min(cell_time, self._longest))
        self.smallest = self.size / 2**MOST_HALVINGS
        self._forcings = [(f, comm.allreduce(f.width)) for f in forcings if f.varies]

    def propose(self, time: float, stop: float) -> float:
        """The end of the next step, not beyond `stop`. All ranks."""
        size = max(min(self.size, self._longest), 100 * SAME_TIME * time)
        # Two fair steps are better than a full one and a sliver.
        end = stop if time + size >= stop else min(time + size, (time + stop) / 2)
        while (kink := self._worst_kink(time, end, size)) < end:
            end = kink
        return end

    def restart(self) -> None:
        """The ground or its conditions have changed at a stroke."""
        self.size = self.smallest * 2**MOST_HALVINGS

    def judge(self, step: float, error: float, order: int) -> bool:
        """Whether a converged step of this `order`, with this estimated `error` (K), stands."""
        factor = 0.85 * (self._tolerance / error) ** (1 / (order + 1)) if error else math.inf
        wanted = min(step * max(factor, 0.1), 2 * max(self.size, step), self._longest * 2)
        unavoidable = min(step, self.size) <= self.smallest
        self.size = max(_on_ladder(wanted), self.smallest)
        return error <= self._tolerance or unavoidable

    def _worst_kink(self, begin: float, end: float, size: float) -> float:
        """When some forcing strays furthest from a straight line over the step, else `end`."""
        for forcing, width in self._forcings:
            if forcing.samples:
                inside = forcing.samples.sample_times(begin, end)
                inside = inside[
                    (inside > begin * (1 + SAME_TIME)) & (inside < end * (1 - SAME_TIME))
                ]
            elif end - begin > max(size / 100, self.smallest):
                most = 32 if forcing.is_function else max(2e6 / max(width, 1), 16)
                inside = np.linspace(begin, end, int(np.clip((end - begin) / HOUR, 16, most)))[1:-1]
            else:
                continue
            if not inside.size:
                continue
            with together(self._comm):
                trace = np.nan_to_num(forcing.trace(np.r_[begin, inside, end]), posinf=0, neginf=0)
            share = ((inside - begin) / (end - begin))[:, None]
            stray = np.abs(trace[1:-1] - (1 - share) * trace[0] - share * trace[-1])
            found = np.append(stray.max(axis=1, initial=0), np.abs(trace).max(initial=0))
            reduce(self._comm, found, MPI.MAX)
            allowed = (
                self._tolerance if forcing.quantity.kind == "temperature" else 0.02 * found[-1]
            )
            if found[worst := found[:-1].argmax()] > allowed:
                return float(inside[worst])
        return end


def _on_ladder(size: float) -> float:
    """Round down to a power of 2^¼, so that solver noise does not change the sequence of steps."""
    return 2 ** (math.floor(4 * math.log2(size) + 1e-6) / 4)
