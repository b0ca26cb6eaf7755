"""The name under which the manual offers `read_mesh`."""

from pf_fem.readers.meshes import read_mesh

__all__ = ["read_mesh"]
