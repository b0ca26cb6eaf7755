"""People's mesh files as plain arrays, read serially and without DOLFINx or MPI."""

import re
from pathlib import Path

from pf_fem.readers.meshes.arrays import MeshArrays
from pf_fem.readers.meshes.convert import convert
from pf_fem.readers.meshes.elements import Elements
from pf_fem.readers.meshes.exodus import read_exodus
from pf_fem.readers.meshes.isolation import read_in_child
from pf_fem.readers.meshes.msh import read_msh
from pf_fem.readers.meshes.text import read_bytes
from pf_fem.readers.meshes.vtu import read_vtu
from pf_fem.readers.meshes.xdmf import read_xdmf
from pf_fem.support.errors import InputError

__all__ = ["read_mesh"]


def read_mesh(path: Path) -> MeshArrays:
    """Read a Gmsh, XDMF, VTU or Exodus file as first-order cells of one type, with their groups.

    The content decides the format. Whatever had to be converted is listed in the result's `notes`,
    and whatever cannot be raises `InputError`.
    """
    try:
        return convert(_read_elements(path))
    except InputError as error:
        raise InputError(error.problem, error.file or path) from None


def _read_elements(path: Path) -> Elements:
    head = read_bytes(path, 65536)
    if re.search(rb"(?m)^[ \t]*\$MeshFormat\s", head):
        return read_msh(path)
    if head.startswith((b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF")):
        return read_in_child(read_exodus, path)
    if b"<Xdmf" in head:
        return read_in_child(read_xdmf, path)
    if b"<VTKFile" in head:
        return read_in_child(read_vtu, path)

    suffix = path.suffix.lower()
    if not head.strip():
        raise InputError("the file is empty")
    if head.startswith(b"version https://git-lfs"):
        raise InputError("this is a Git LFS pointer; fetch the mesh with `git lfs pull`")
    if suffix == ".geo":
        raise InputError(
            "this is a Gmsh script, not a mesh, and scripts are never run. If you trust it, mesh "
            f"it with `gmsh -3 {path.name}` (-2 for a section) and name {path.stem}.msh instead"
        )
    if suffix in (".asc", ".tif", ".tiff", ".csv"):
        raise InputError("this is not a mesh; if it holds elevations, give it as `mesh.terrain`")
    raise InputError(
        "this is not a Gmsh (2.2 or 4.1), XDMF, VTU or Exodus mesh; Gmsh, ParaView or "
        f"`meshio convert {path.name} mesh.vtu` may be able to convert it"
    )
