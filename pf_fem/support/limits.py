"""Limits on the size of the input. Each lies far above real use, and is checked before any work."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

CASE_FILE_BYTES = 10_000_000
EXPRESSION_LENGTH = 10_000
EXPRESSION_NESTING = 200
STEPS = 100_000_000
SNAPSHOTS = 100_000
BYTES_PER_CELL = 1000
"""The least that a cell costs, mesh included."""

OWN_GROUPS, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def most_cells(machines: int = 1) -> int:
    """How many cells fit in the memory of this many machines like this one."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    granted = (*_granted("", "memory.max"), *_granted("memory", "memory.limit_in_bytes"))
    return machines * min([memory, *(numbers[0] for numbers in granted)]) // BYTES_PER_CELL


def allowed_cores() -> set[int]:
    """The cores on which this process may run."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def core_quota() -> float:
    """How many cores' worth of time this process and its fellows may use."""
    older = zip(
        _granted("cpu", "cpu.cfs_quota_us"), _granted("cpu", "cpu.cfs_period_us"), strict=False
    )
    shares = [*_granted("", "cpu.max"), *(quota + period for quota, period in older)]
    return min((quota / period for quota, period in shares if quota > 0), default=math.inf)


def _granted(controller: str, name: str) -> Iterator[list[int]]:
    """The numbers in the file `name` of this process's control group, and of each above it.

    A container or a batch job is granted less than the machine has, at any of those levels.
    Version 2 of control groups has one tree, whose `controller` has no name.
    """
    with suppress(OSError, ValueError):
        for line in OWN_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                group = Path(path.lstrip("/"))
                for level in (group, *group.parents):
                    with suppress(OSError, ValueError):  # No file, or "max".
                        text = (GROUPS / controller / level / name).read_text()
                        yield [int(word) for word in text.split()]
