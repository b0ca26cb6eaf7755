"""Thomas's algorithm, on the storage of a column's matrix."""

from typing import NamedTuple

import numpy as np

from pf_fem.assembly.matrix import Entries
from pf_fem.mesh.geometry import Geometry
from pf_fem.support.compiled import compiled
from pf_fem.support.typing import Floats, Indices


class Chain(NamedTuple):
    """The cells from one end of a column to the other, and where their rows lie in `values`."""

    values: Floats
    cell: Indices
    diagonal: Indices
    onward: Indices
    back: Indices
    """The entries (i, i + 1) and (i + 1, i)."""
    ratio: Floats


def chain_of(geometry: Geometry, entries: Entries) -> Chain:
    """For a column in one piece, on one rank."""
    cell = np.argsort(geometry.centre[:, 0])
    places = np.argsort(cell)[geometry.interior.cells]
    facet, lower = np.argsort(places.min(axis=1)), places.argmin(axis=1)
    onward, back = (entries.coupling[facet, side[facet]] for side in (lower, 1 - lower))
    rows = cell.astype(np.uint32), entries.diagonal[cell], onward, back
    return Chain(entries.values, *rows, np.zeros(cell.size))


@compiled
def solve_chain(chain: Chain, load: Floats, solution: Floats) -> None:
    """Eliminate from both ends to the middle, so that two divisions are under way at a time."""
    values, cell, ratio, last = chain.values, chain.cell, chain.ratio, chain.cell.size - 1
    middle = last // 2
    pivot_low, carry_low, pivot_high, carry_high = 0.0, 0.0, 0.0, 0.0
    for i in range(last - middle):
        if i < middle:
            per_pivot = 1 / (values[chain.diagonal[i]] - pivot_low)
            ratio[i] = values[chain.onward[i]] * per_pivot
            solution[cell[i]] = x = (load[cell[i]] - carry_low) * per_pivot
            pivot_low, carry_low = values[chain.back[i]] * ratio[i], values[chain.back[i]] * x
        j = last - i
        per_pivot = 1 / (values[chain.diagonal[j]] - pivot_high)
        ratio[j] = values[chain.back[j - 1]] * per_pivot
        solution[cell[j]] = x = (load[cell[j]] - carry_high) * per_pivot
        onward = values[chain.onward[j - 1]]
        pivot_high, carry_high = onward * ratio[j], onward * x
    pivot = values[chain.diagonal[middle]] - pivot_low - pivot_high
    solution[cell[middle]] = low = high = (load[cell[middle]] - carry_low - carry_high) / pivot
    for step in range(1, last - middle + 1):
        if step <= middle:
            i = middle - step
            solution[cell[i]] = low = solution[cell[i]] - ratio[i] * low
        j = middle + step
        solution[cell[j]] = high = solution[cell[j]] - ratio[j] * high
