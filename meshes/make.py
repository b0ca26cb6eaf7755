"""Remake the demos' meshes and terrain in this folder: python meshes/make.py."""

from pathlib import Path

import gmsh
import numpy as np
from scipy.spatial import KDTree

HERE = Path(__file__).parent


def mesh(source: Path) -> None:
    """What `gmsh -3 SOURCE` does, on one thread so that the result repeats."""
    gmsh.initialize(readConfigFiles=False)
    try:
        gmsh.option.setNumber("General.Verbosity", 2)
        gmsh.option.setNumber("General.NumThreads", 1)
        gmsh.open(str(source))
        gmsh.model.mesh.generate(gmsh.model.getDimension())
        gmsh.write(str(source.with_suffix(".msh")))
    finally:
        gmsh.finalize()


def polygons(path: Path, size: int = 30, across: float = 13.0, trough: float = 0.5) -> None:
    """A 1 m grid of high-centred polygons at 0 m, with a trough along each Voronoi edge."""
    rows, columns = np.mgrid[-1:5, -1:5].reshape(2, -1)
    centres = across * np.c_[columns + rows % 2 / 2, rows * np.sqrt(0.75)]
    centres += np.random.default_rng(3).uniform(-0.17, 0.17, centres.shape) * across
    y, x = np.mgrid[size:-1:-1, : size + 1]
    distance, nearest = KDTree(centres).query(np.stack((x, y), axis=-1), k=4)
    apart = np.linalg.norm(centres[nearest[..., 1:]] - centres[nearest[..., :1]], axis=-1)
    to_edge = ((distance[..., 1:] ** 2 - distance[..., :1] ** 2) / (2 * apart)).min(axis=-1)
    header = f"ncols {size + 1}\nnrows {size + 1}\nxllcenter 0\nyllcenter 0\ncellsize 1"
    height = -trough * np.exp(-((to_edge / 1.7) ** 2))
    np.savetxt(path, height.round(3) + 0.0, fmt="%.3f", header=header, comments="")


if __name__ == "__main__":
    for source in sorted(HERE.glob("*.geo")):
        mesh(source)
    polygons(HERE / "ice_wedges.asc")
