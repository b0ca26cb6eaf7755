"""Whether so many ranks can help. Ranks spin while they wait, so one too many is very slow."""

import warnings
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from pf_fem.support import limits
from pf_fem.support.errors import InputWarning
from pf_fem.support.parallel import Comm

FEWEST_CELLS = 1000
"""For each rank. With fewer, the messages between ranks cost more than the work that they share."""
MOST_WAITING = 0.3
"""The share of its time for which a rank may have queued for a core."""


def about_ranks(comm: Comm, cells: int) -> list[str]:
    """Warnings for a mesh of so many `cells`. All ranks."""
    if comm.size == 1:
        return []
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    # A launcher may have bound each rank to a core of its own.
    cores = len(set().union(*machine.allgather(limits.allowed_cores())))
    crowds = comm.allgather((machine.size, min(cores, limits.core_quota())))
    machine.Free()
    ranks, cores = max(crowds, key=lambda crowd: crowd[0] / crowd[1])
    doubts = []
    if ranks > cores:
        doubts.append(
            f"{ranks} ranks share {cores:g} core{'s' * (cores != 1)}, which can make the run many "
            f"times slower. Use at most {max(int(cores), 1)} on this machine."
        )
    if cells < FEWEST_CELLS * comm.size:
        doubts.append(
            f"{comm.size} ranks are more than a mesh of {cells:,} cells can use. It runs faster on "
            f"{max(cells // FEWEST_CELLS, 1)}."
        )
    waiting = comm.allreduce(_waiting(), MPI.MAX)
    if waiting > MOST_WAITING and not doubts and comm.rank == 0:
        # This is a fact of the moment, not of the run, so the result does not keep it.
        warnings.warn(
            f"the machine is busy: a rank has waited for a core for {waiting:.0%} of its time. "
            f"With fewer free cores than its {comm.size} ranks, the run can be many times slower "
            "than on one rank.",
            InputWarning,
            stacklevel=2,
        )
    return doubts


def _waiting() -> float:
    """The share of its working life for which this process has queued, if Linux tells."""
    with suppress(OSError, ValueError, ZeroDivisionError):
        running, queueing = map(int, Path("/proc/self/schedstat").read_text().split()[:2])
        return queueing / (running + queueing)
    return 0.0
