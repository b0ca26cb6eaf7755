"""The connected parts of the permeable ground. Each needs a head, or fluxes that add up to zero."""

import numpy as np
import scipy.sparse
from mpi4py import MPI
from scipy.sparse.csgraph import connected_components

from pf_fem.equations.fields import Fields
from pf_fem.support.parallel import reduce
from pf_fem.support.typing import Floats, Indices, Mask


class Bodies:
    """Numbers them alike on all ranks, given which cells are `permeable`. Tight ground has −1."""

    def __init__(self, fields: Fields, permeable: Mask) -> None:
        self._comm, geometry = fields.domain.comm, fields.domain.geometry
        label = _labels(fields, permeable)
        known = np.unique(np.concatenate(self._comm.allgather(np.unique(label[permeable]))))
        self.count = known.size
        self.of_cell = np.where(permeable, known.searchsorted(label), -1)
        self.of_skin = self.of_cell[fields.skin.cell]
        buried = self.of_skin[self.of_skin.size - fields.skin.buried.size :]
        np.maximum(buried, self.of_cell[geometry.interior.cells[fields.skin.buried, 1]], out=buried)

    def total(self, body: Indices, values: Floats | Mask) -> Floats:
        """The sum of the `values` in each body, and then a 0 for tight ground. All ranks."""
        sums = np.bincount(body + 1, values, self.count + 1)[1:]
        return reduce(self._comm, np.append(sums, 0.0))

    def firsts(self, body: Indices) -> Indices:
        """Places in `body`, such that all ranks together have one for each body. All ranks."""
        present, first = np.unique(body, return_index=True)
        lowest = np.full(self.count + 1, self._comm.size)
        lowest[present] = self._comm.rank
        mine = reduce(self._comm, lowest, MPI.MIN)[present] == self._comm.rank
        return first[mine & (present >= 0)]


def _labels(fields: Fields, permeable: Mask) -> Floats:
    """For each cell, the least global number of those that it is connected to."""
    geometry, size = fields.domain.geometry, permeable.size
    pairs = geometry.interior.cells
    near, far = pairs[permeable[pairs].all(axis=1)].T.astype(np.int32)
    links = scipy.sparse.coo_array((np.ones(near.size), (near, far)), (size, size))
    count, part = connected_components(links, directed=False)
    label = fields.spread(np.arange(*fields.space.dofmap.index_map.local_range, dtype=float))
    while True:
        least = np.full(count, np.inf)
        np.minimum.at(least, part, label)
        before, label = label, fields.spread(least[part[: geometry.owned]])
        if not fields.domain.comm.allreduce((label != before).any(), MPI.LOR):
            return label
