"""People's mesh files as plain arrays, read serially and without DOLFINx or MPI."""

from pathlib import Path

from pf_fem.errors import InputError
from pf_fem.mesh.arrays import MeshArrays
from pf_fem.mesh.readers.convert import convert
from pf_fem.mesh.readers.msh import read_msh

__all__ = ["read_mesh"]


def read_mesh(path: Path) -> MeshArrays:
    """Read a Gmsh file into first-order cells of one type."""
    try:
        return convert(read_msh(path))
    except InputError as error:
        raise InputError(error.problem, error.file or path) from None
