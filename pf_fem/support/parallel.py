"""MPI habits: fail on all ranks or on none, and move arrays to and from their original order."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from pf_fem.support.environment import launched_sizes
from pf_fem.support.errors import InputError, RunError
from pf_fem.support.typing import Indices

type Comm = MPI.Intracomm


def world() -> Comm:
    """All ranks. Refuses another MPI's launcher, which starts unrelated copies of the run."""
    for variable, started in launched_sizes().items():
        if started > MPI.COMM_WORLD.size == 1:
            vendor = MPI.get_vendor()[0]
            raise InputError(
                f"{started} processes were started ({variable}), but they are not connected: the "
                f"launcher does not belong to this {vendor}. Use pf-fem run -n {started}, or the "
                "mpirun that pf-fem info names."
            )
    return MPI.COMM_WORLD


def together(comm: Comm) -> AbstractContextManager[None]:
    """Raise on every rank what the block raised on any. The block must not communicate."""
    return _sharing_errors(comm) if comm.size > 1 else nullcontext()


@contextmanager
def _sharing_errors(comm: Comm) -> Iterator[None]:
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    first = np.array([comm.size if failure is None else comm.rank])
    comm.Allreduce(MPI.IN_PLACE, first, MPI.MIN)
    if (rank := int(first[0])) < comm.size:
        shared = comm.bcast(_portable(failure) if comm.rank == rank else None, root=rank)
        raise failure if failure and comm.rank == rank else shared


def _portable(error: Exception | None) -> Exception:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RunError(f"{type(error).__name__}: {error}")


def from_root[Result](comm: Comm, work: Callable[[], Result]) -> Result:
    """Do `work` on rank 0 alone, and hand its result or its error to all."""
    with together(comm):
        result = work() if comm.rank == 0 else None
    return comm.bcast(result) if comm.size > 1 else result  # type: ignore[return-value]


def reduce[Array: NDArray[Any]](comm: Comm, values: Array, operation: MPI.Op = MPI.SUM) -> Array:
    """Combine `values` over the ranks, in place."""
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, values, operation)
    return values


def block_of(comm: Comm, total: int) -> slice:
    """This rank's even share of `total` items."""
    return slice(total * comm.rank // comm.size, total * (comm.rank + 1) // comm.size)


class Ordering:
    """Moves rows between a rank's own order and even blocks in the original numbering.

    Files hold the original order, so they do not depend on the number of ranks.
    """

    def __init__(self, comm: Comm, original: Indices) -> None:
        self._comm = comm
        self.total = comm.allreduce(int(original.max(initial=-1)) + 1, MPI.MAX)
        self.block = block_of(comm, self.total)
        self._order = np.argsort(original)
        edges = self.total * np.arange(comm.size + 1) // comm.size
        self._sent = np.diff(np.searchsorted(original[self._order], edges))
        self._received = np.array(comm.alltoall(self._sent.tolist()))
        self._place = self._exchange(original[self._order], self._sent, self._received)
        self._place -= self.block.start

    def to_block(self, rows: NDArray[Any]) -> NDArray[Any]:
        """This rank's block of the original order, from each rank's own rows."""
        block = np.zeros((self.block.stop - self.block.start, *rows.shape[1:]), rows.dtype)
        block[self._place] = self._exchange(rows[self._order], self._sent, self._received)
        return block

    def from_block(self, block: NDArray[Any]) -> NDArray[Any]:
        """The inverse of `to_block`."""
        arrived = self._exchange(block[self._place], self._received, self._sent)
        rows = np.empty_like(arrived)
        rows[self._order] = arrived
        return rows

    def _exchange(self, rows: NDArray[Any], sent: Indices, received: Indices) -> NDArray[Any]:
        if self._comm.size == 1:
            return rows
        width = int(np.prod(rows.shape[1:]))
        arrived = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        self._comm.Alltoallv([rows, sent * width], [arrived, received * width])
        return arrived
