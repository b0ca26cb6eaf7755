"""A system's matrix, preconditioned by symmetric over-relaxation at the cost of one product.

With each row divided by its diagonal entry, it is L + I + U + O, where O reaches other ranks.
Eisenstat's form of the preconditioned matrix is then

    x  ↦  t + (I / ω + L)⁻¹ (x + (1 − 2 / ω) t + O t),      t = (I / ω + U)⁻¹ x

PETSc has it for one rank only. Its sweeps also read whole rows for half of each, and they wait for
memory, so here L and U lie apart and in single precision. That is ample for Newton's method.
"""

from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
from dolfinx import la

from pf_fem.assembly.system import System
from pf_fem.support.compiled import bind, compiled
from pf_fem.support.typing import Floats, Indices, Mask

OMEGA = 1.25


class Part(NamedTuple):
    """L, U or O, row by row."""

    start: Indices
    column: Indices
    slot: Indices
    """Where each row begins in the system's own storage."""
    value: Any


class Relaxation:
    """PETSc's Python matrix. Its vectors are those of the `system`'s matrix. All ranks."""

    def __init__(self, system: System) -> None:
        self._owned = owned = system.index_map.size_local
        values, diagonal, coupling = system.entries
        # Those of each entry in storage. The diagonal's stay 0, and the spare is left out.
        rows, columns = np.zeros((2, values.size), np.uint32)
        for i, j in permutations(range(system.groups.shape[1]), 2):
            slots = coupling[:, system.column_of(i, j)].astype(np.intp)
            rows[slots], columns[slots] = system.groups[:, i], system.groups[:, j]
        rows, columns = rows[:-1], columns[:-1]

        def part(chosen: Mask) -> Part:
            (slots,) = np.nonzero(chosen)
            start = np.append(0, np.bincount(rows[slots], minlength=owned).cumsum())
            first = np.append(slots, 0)[start[:-1]]
            places = start.astype(np.uint32), columns[slots], first.astype(np.uint32)
            return Part(*places, np.zeros(slots.size, np.float32))

        lower, upper = part(columns < rows), part((rows < columns) & (columns < owned))
        other, self._scale = part((columns >= owned) & (rows != columns)), np.zeros(owned)
        self._halo, self._shared = la.vector(system.index_map), system.index_map.comm.size > 1
        self._t = self._halo.array
        self.refresh = bind(_copy, values, diagonal, self._scale, (lower, upper, other))
        """Take the system's present values."""
        self._down, self._up = bind(_down, lower), bind(_up, upper)
        self._product = bind(_product, lower, other, self._t, np.zeros(owned))

    def prepare(self, load: Floats) -> None:
        """Turn a `load` of the system into that of this matrix, in place."""
        load *= self._scale
        self._down(load)

    def finish(self, solution: Floats) -> None:
        """Turn a `solution` for this matrix into that of the system, in place."""
        self._up(_read_only(solution), solution)

    def mult(self, _: Any, x: Any, y: Any) -> None:
        """PETSc's name for the product."""
        given = x.array_r
        self._up(given, self._t[: self._owned])
        if self._shared:
            self._halo.scatter_forward()
        self._product(given, y.array)


def _read_only(array: Floats) -> Floats:
    """As PETSc hands them out. The kernel is then compiled only once."""
    view = array.view()
    view.flags.writeable = False
    return view


@compiled
def _copy(values: Floats, diagonal: Indices, scale: Floats, parts: tuple[Part, ...]) -> None:
    for i in range(scale.size):
        scale[i] = 1 / values[diagonal[i]]
        for part in parts:
            for k in range(part.start[i], part.start[i + 1]):
                part.value[k] = scale[i] * values[part.slot[i] + k - part.start[i]]


@compiled
def _row(part: Part, i: int, x: Floats) -> float:
    total = 0.0
    for k in range(part.start[i], part.start[i + 1]):
        total += part.value[k] * x[part.column[k]]
    return total


@compiled
def _up(upper: Part, x: Floats, t: Floats) -> None:
    for i in range(x.size - 1, -1, -1):
        t[i] = OMEGA * (x[i] - _row(upper, i, t))


@compiled
def _down(lower: Part, x: Floats) -> None:
    for i in range(x.size):
        x[i] = OMEGA * (x[i] - _row(lower, i, x))


@compiled
def _product(lower: Part, other: Part, t: Floats, z: Floats, x: Floats, y: Floats) -> None:
    for i in range(x.size):
        z[i] = OMEGA * (x[i] + (1 - 2 / OMEGA) * t[i] - _row(lower, i, z))
        if other.value.size:
            z[i] += OMEGA * _row(other, i, t)
        y[i] = t[i] + z[i]
