"""Limits on the size of the input. Each lies far above real use, and is checked before any work."""

import os
from contextlib import suppress
from pathlib import Path

CASE_FILE_BYTES = 10_000_000
EXPRESSION_LENGTH = 10_000
EXPRESSION_NESTING = 200
STEPS = 100_000_000
SNAPSHOTS = 100_000
BYTES_PER_CELL = 1000
"""The least that a cell costs, mesh included."""


def most_cells(machines: int = 1) -> int:
    """How many cells fit in the memory of this many machines like this one."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError, ValueError):
        # A container or a batch job may be granted less than the machine has.
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return machines * memory // BYTES_PER_CELL
