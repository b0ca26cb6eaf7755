"""Rows of arrays sent between ranks. Every function must be called on all ranks."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pf_fem.support.parallel import Comm
from pf_fem.support.typing import Indices


class Post:
    """Takes a row to each of the ranks in `destinations`, and brings an answer to it back."""

    def __init__(self, comm: Comm, destinations: Indices) -> None:
        self._comm, self._order = comm, np.argsort(destinations, kind="stable")
        self._sent = np.bincount(destinations, minlength=comm.size)
        self._received = np.array(comm.alltoall(self._sent.tolist()))

    def send(self, rows: NDArray[Any]) -> NDArray[Any]:
        """The rows that arrive here, by the rank that sent them and then in its order."""
        return self._swap(rows[self._order], self._sent, self._received)

    def answer(self, rows: NDArray[Any]) -> NDArray[Any]:
        """From a row for each that arrived, a row for each that was sent."""
        arrived = self._swap(np.ascontiguousarray(rows), self._received, self._sent)
        answers = np.empty_like(arrived)
        answers[self._order] = arrived
        return answers

    def _swap(self, rows: NDArray[Any], sent: Indices, received: Indices) -> NDArray[Any]:
        width = math.prod(rows.shape[1:])
        arrived = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        self._comm.Alltoallv([rows, sent * width], [arrived, received * width])
        return arrived


class Lookup(Post):
    """Asks for the `wanted` rows of arrays of which each rank holds a block, here of `count`."""

    def __init__(self, comm: Comm, count: int, wanted: Indices) -> None:
        ends = np.cumsum(comm.allgather(count))
        super().__init__(comm, ends.searchsorted(wanted, "right"))
        self.asked = self.send(wanted.astype(np.int64)) - (ends[comm.rank] - count)
        """The rows of this rank's block that any rank wants."""

    def fetch(self, block: NDArray[Any]) -> NDArray[Any]:
        """The wanted rows."""
        return self.answer(block[self.asked])


def before(comm: Comm, count: int) -> int:
    """The sum of `count` on the lower ranks."""
    return comm.scan(count) - count


def joined(comm: Comm, rows: NDArray[Any]) -> NDArray[Any]:
    """The rows of all ranks."""
    return np.concatenate(comm.allgather(rows))
