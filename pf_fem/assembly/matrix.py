"""A PETSc matrix whose values compiled loops write in place."""

from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from pf_fem.support.compiled import compiled
from pf_fem.support.typing import Floats, Indices


class Entries(NamedTuple):
    """The matrix's own storage, and where each entry lies in it."""

    values: Floats
    """The last is a spare, which takes the rows of ghosts."""
    diagonal: Indices
    coupling: Indices
    """For each group of m unknowns, its m (m − 1) entries off the diagonal, row by row."""


def make_matrix(index_map: Any, groups: Indices) -> tuple[Any, Entries]:
    """The matrix that couples the unknowns within each row of `groups`. No two share a pair."""
    owned, comm, width = index_map.size_local, index_map.comm, groups.shape[1]
    # PETSc keeps the columns of other ranks in a block of their own, by global number.
    ghosts = np.asarray(index_map.ghosts, np.int64)
    starts = np.zeros((2, owned + 1), PETSc.IntType)
    groups = groups.view(np.int32)
    starts[0, 1:] = 1
    _count(groups, starts)
    np.cumsum(starts, axis=1, out=starts)
    split = int(starts[0, -1])
    columns = np.empty(split + starts[1, -1], PETSc.IntType)
    values = np.zeros(columns.size + 1)
    diagonal = np.full(owned + ghosts.size, columns.size, np.uint32)
    coupling = np.full((len(groups), width * (width - 1)), columns.size, np.uint32)
    entries = Entries(values, diagonal, coupling)
    first = starts + np.array([[0], [split]], starts.dtype)
    _lay_out(groups, ghosts, first, first.copy(), columns, entries)
    storage: Any = starts[0], columns[:split], values[:split]
    if comm.size > 1:
        storage = storage, (starts[1], columns[split:], values[split:-1])
    size = owned, index_map.size_global
    return PETSc.Mat().createAIJWithArrays((size, size), storage, comm=comm), entries


@compiled
def _count(groups: Indices, lengths: Indices) -> None:
    """Add to the length of each row in both blocks, one place to the right."""
    owned = lengths.shape[1] - 1
    for g in range(len(groups)):
        for i in range(groups.shape[1]):
            for j in range(groups.shape[1]):
                if i != j and groups[g, i] < owned:
                    lengths[int(groups[g, j] >= owned), groups[g, i] + 1] += 1


@compiled
def _lay_out(
    groups: Indices,
    ghosts: Indices,
    first: Indices,
    filled: Indices,
    columns: Indices,
    entries: Entries,
) -> None:
    """Each row of both blocks begins at `first`, and has been `filled` no further yet."""
    owned, width = first.shape[1] - 1, groups.shape[1]
    for row in range(owned):
        columns[filled[0, row]] = row
        filled[0, row] += 1
    for is_sorted in (False, True):
        for g in range(len(groups)):
            for k in range(width * (width - 1)):
                i, j = divmod(k, width - 1)
                row, other = groups[g, i], groups[g, j + (j >= i)]
                if row >= owned:
                    continue
                block, column = (1, ghosts[other - owned]) if other >= owned else (0, other)
                if is_sorted:
                    entries.coupling[g, k] = _find(columns, first[block, row], column)
                else:
                    _insert(columns, first[block, row], filled[block, row], column)
                    filled[block, row] += 1
    for row in range(owned):
        entries.diagonal[row] = _find(columns, first[0, row], row)


@compiled
def _insert(columns: Indices, first: int, slot: int, column: int) -> None:
    while slot > first and columns[slot - 1] > column:
        columns[slot] = columns[slot - 1]
        slot -= 1
    columns[slot] = column


@compiled
def _find(columns: Indices, slot: int, column: int) -> int:
    while columns[slot] != column:
        slot += 1
    return slot
