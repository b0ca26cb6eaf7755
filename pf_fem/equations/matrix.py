"""A PETSc matrix with the two-point stencil, whose values compiled loops write in place."""

from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from pf_fem.support.compiled import compiled
from pf_fem.support.typing import Floats, Indices


class Entries(NamedTuple):
    """The matrix's own storage, and where each entry lies in it."""

    values: Floats
    """The last is a spare, which takes the rows of ghost cells."""
    diagonal: Indices
    coupling: Indices
    """(facets, 2): the entries (K, L) and (L, K)."""


def two_point_matrix(index_map: Any, pairs: Indices) -> tuple[Any, Entries]:
    """The matrix that couples the cells in `pairs`, which are numbered as in `index_map`."""
    owned, comm = index_map.size_local, index_map.comm
    pairs = pairs.view(np.int32)
    inside = pairs[:, 1] < owned
    start = np.zeros(owned + 1, PETSc.IntType)
    np.cumsum(1 + np.bincount(pairs[inside].ravel(), minlength=owned), out=start[1:])
    columns = np.empty(start[-1], PETSc.IntType)
    values = np.zeros(columns.size + np.count_nonzero(~inside) + 1)
    entries = Entries(values, np.empty(owned, np.uint32), np.empty(pairs.shape, np.uint32))
    _lay_out(pairs, start, columns, entries)
    storage: Any = (start, columns, values[: columns.size])

    if comm.size > 1:
        # PETSc keeps the columns of other ranks in a block of their own, by global number.
        (crossing,) = np.nonzero(~inside)
        rows, foreign = pairs[crossing, 0], index_map.ghosts[pairs[crossing, 1] - owned]
        order = np.lexsort((foreign, rows))
        entries.coupling[crossing[order], 0] = columns.size + np.arange(crossing.size)
        entries.coupling[crossing, 1] = values.size - 1
        foreign_start = np.searchsorted(rows[order], np.arange(owned + 1)).astype(PETSc.IntType)
        foreign_columns = foreign[order].astype(PETSc.IntType)
        storage = storage, (foreign_start, foreign_columns, values[columns.size : -1])
    size = (owned, index_map.size_global)
    return PETSc.Mat().createAIJWithArrays((size, size), storage, comm=comm), entries


@compiled
def _lay_out(pairs: Indices, start: Indices, columns: Indices, entries: Entries) -> None:
    owned = start.size - 1
    filled = start[:-1].copy()
    for cell in range(owned):
        _insert(columns, start, filled, cell, cell)
    for near, far in pairs:
        if far < owned:
            _insert(columns, start, filled, near, far)
            _insert(columns, start, filled, far, near)
    for cell in range(owned):
        entries.diagonal[cell] = _find(columns, start[cell], cell)
    for f, (near, far) in enumerate(pairs):
        if far < owned:
            entries.coupling[f, 0] = _find(columns, start[near], far)
            entries.coupling[f, 1] = _find(columns, start[far], near)


@compiled
def _insert(columns: Indices, start: Indices, filled: Indices, row: int, column: int) -> None:
    slot = filled[row]
    while slot > start[row] and columns[slot - 1] > column:
        columns[slot] = columns[slot - 1]
        slot -= 1
    columns[slot] = column
    filled[row] += 1


@compiled
def _find(columns: Indices, slot: int, column: int) -> int:
    while columns[slot] != column:
        slot += 1
    return slot
