"""What a study checks before its first run."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pf_fem.case.case import Case, file_of
from pf_fem.case.meshes import TaggedMesh
from pf_fem.runs.checking import check
from pf_fem.runs.watching import one_of_many
from pf_fem.support.errors import InputError
from pf_fem.support.schema import Table


def vet(case: Case) -> None:
    """Raise what a run would raise before its first step. This rank only."""
    with one_of_many():
        check(case)


def require_own_mesh(case: Case) -> None:
    """Refuse a script's mesh that is spread over ranks, since each run has one rank."""
    if isinstance(case.mesh, TaggedMesh) and case.mesh.mesh.comm.size > 1:
        raise InputError(
            "is shared among ranks. For many runs, build it on MPI.COMM_SELF.", key="mesh"
        )


def files_in(case: Case) -> Iterator[Path]:
    """The files and folders that the case reads. One that does not exist is refused."""

    def walk(value: Any, key: str) -> Iterator[Path]:
        if isinstance(value, Table | dict):
            for name, item in dict(value).items():
                yield from walk(item, f"{key}.{name}")
        elif isinstance(value, Path):
            if not value.exists():
                raise InputError(f"{value} does not exist. Check the path.", file_of(case), key[1:])
            yield value

    return walk(case, "")
