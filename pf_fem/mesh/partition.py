"""Which rank owns which cell."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from dolfinx import graph
from dolfinx import mesh as meshing

from pf_fem.support.parallel import Comm
from pf_fem.support.typing import Indices

FEWEST_COLUMNS = 100
"""For each rank. With fewer, straight cuts would share them out too unevenly."""


def by_columns(plan: tuple[int, ...], column: Callable[[Indices], Indices], comm: Comm) -> Any:
    """A partitioner that cuts a `plan` of vertical columns into rectangles.

    `column` takes cells' original numbers to flat indices into the plan. Each rank's incomplete
    factorisation then sees whole columns in a regular order, which saves iterations. A small plan,
    or none, is left to the graph partitioner.
    """
    if comm.size == 1 or math.prod(plan) < FEWEST_COLUMNS * comm.size:
        return meshing.create_cell_partitioner(meshing.GhostMode.shared_facet, 2)
    owners = np.empty(plan, np.int32)
    _bisect(owners, 0, comm.size)

    def destinations(_: Comm, ranks: int, neighbours: Any, ghosted: bool) -> Any:
        """For each cell that this rank has read: its owner, then the ranks that border on it."""
        count = neighbours.num_nodes
        owner = owners.ravel()[column(comm.scan(count) - count + np.arange(count))]
        cell = np.repeat(np.arange(count), np.diff(neighbours.offsets))
        beyond = owners.ravel()[column(neighbours.array)]
        ghost, host = np.divmod(np.unique((cell * ranks + beyond)[beyond != owner[cell]]), ranks)
        lists = np.insert(owner, ghost + 1, host)
        offsets = np.arange(count + 1) + ghost.searchsorted(np.arange(count + 1))
        return graph.adjacencylist(lists, offsets.astype(np.int32))._cpp_object

    return meshing.create_cell_partitioner(destinations, meshing.GhostMode.shared_facet, 2)


def _bisect(owners: Indices, first: int, count: int) -> None:
    """Fill `owners` with `count` ranks from `first` on, always cutting the longer side."""
    if count == 1:
        owners[:] = first
        return
    owners, half = np.moveaxis(owners, int(np.argmax(owners.shape)), 0), count // 2
    cut = round(len(owners) * half / count)
    _bisect(owners[:cut], first, half)
    _bisect(owners[cut:], first + half, count - half)
