"""Small cases, meshes and command-line calls that many tests share."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import tomli_w

import pf_fem as pf
from pf_fem.support.environment import mpirun

ROOT = Path(__file__).resolve().parents[1]
DAY = 86400.0
SOIL = {
    "water_content": 0.4,
    "heat_capacity": {"frozen": 1.9e6, "thawed": 2.8e6},
    "conductivity": {"frozen": 2.2, "thawed": 1.4},
    "freezing_curve": {"type": "exponential", "b": 2.0},
}
CLOSURES = {
    "equilibrium": {"type": "equilibrium"},
    "kinetic": {"type": "kinetic", "rate": "0.5 / d"},
    "hysteresis": {"type": "hysteresis", "envelope": {"type": "exponential", "b": 0.5}},
    "lagged": {"type": "hysteresis", "envelope": {"type": "exponential", "b": 0.5}, "lagged": True},
}


def rock(conductivity, **keys):
    return {"water_content": 0.0, "heat_capacity": 2e6, "conductivity": conductivity, **keys}


def tables(**changes):
    """A 2 m column that thaws and freezes again over 20 days."""
    return {
        "mesh": {"column": {"depth": 2.0, "cells": 40}},
        "materials": {"soil": SOIL},
        "initial": {"temperature": -2.0},
        "boundaries": {"top": {"temperature": "-2 + 10*sin(2*pi*t/(20*day))"}},
        "time": {"end": "20 d", "step": "1 d"},
    } | changes


def make_case(**changes):
    return pf.Case(**tables(**changes))


def write_case(folder, name="input.toml", **changes):
    path = Path(folder) / name
    path.write_text(tomli_w.dumps(tables(**changes)))
    return path


def finish(case):
    simulation = pf.Simulation(case)
    for _ in simulation:
        pass
    return simulation


def about_the_case(result):
    """A run's warnings, but for those about its number of ranks, which depend on the machine."""
    return [doubt for doubt in result.summary["warnings"] if not re.match(r"\d+ ranks ", doubt)]


def slope(sizes, errors):
    """The fitted order of convergence."""
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def start(*arguments, ranks=1, program=("-m", "pf_fem"), **options):
    """Start pf-fem, or another Python `program`, in a process group of its own."""
    launcher = [mpirun(), "-n", str(ranks)] if ranks > 1 else []
    environment = os.environ | {k: str(v) for k, v in options.pop("env", {}).items()}
    return subprocess.Popen(
        [*launcher, sys.executable, *map(str, (*program, *arguments))],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=environment,
        start_new_session=True,
        **options,
    )


def wait(process):
    """The only time limit is pytest's, which is for hangs. It then ends all the ranks too."""
    try:
        stdout, stderr = process.communicate()
    except BaseException:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        raise
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def command(*arguments, status=0, **options):
    """Run pf-fem, and check its exit status."""
    done = wait(start(*arguments, **options))
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def layered_gmsh(path, dimension, size, quadrilaterals=False):
    """An unstructured unit square or cube under 0, with regions `upper` and `lower`."""
    import gmsh

    gmsh.initialize(interruptible=False, readConfigFiles=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        shapes = gmsh.model.occ
        for top in (0.0, -0.5):
            if dimension == 2:
                shapes.addRectangle(0, top - 0.5, 0, 1, 0.5)
            else:
                shapes.addBox(0, 0, top - 0.5, 1, 1, 0.5)
        shapes.fragment([(dimension, 1)], [(dimension, 2)])
        shapes.synchronize()
        for tag, name in ((1, "upper"), (2, "lower")):
            gmsh.model.addPhysicalGroup(dimension, [tag], name=name)
        gmsh.option.setNumber("Mesh.MeshSizeMin", size)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.option.setNumber("Mesh.RecombineAll", quadrilaterals)
        gmsh.model.mesh.generate(dimension)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return {"file": str(path)}


def hills(folder, dimension, columns, **layers):
    """Terrain one metre across, with slopes of up to 43°."""
    x = np.linspace(0, 1, columns + 1)
    height = 0.15 * np.sin(2 * np.pi * x)
    if dimension == 2:
        path = Path(folder) / f"hills{columns}.csv"
        np.savetxt(path, np.c_[x, height], delimiter=",", header="distance,elevation", comments="")
    else:
        path = Path(folder) / f"hills{columns}.asc"
        count = columns + 1
        header = f"ncols {count}\nnrows {count}\nxllcenter 0\nyllcenter 0\ncellsize {1 / columns!r}"
        np.savetxt(path, np.outer(np.cos(2 * x), height), header=header, comments="")
    return {"terrain": {"file": str(path), "depth": 1.0, **(layers or {"cells": columns})}}


MESH_KINDS = (
    "interval",
    "quadrilateral",
    "triangle",
    "hexahedron",
    "tetrahedron",
    "gmsh triangle",
    "gmsh quadrilateral",
    "gmsh tetrahedron",
    "sloping quadrilateral",
    "sloping hexahedron",
)


def dimension_of(kind):
    return 1 if kind == "interval" else 3 if "hedron" in kind else 2


def unit_mesh(kind, cells, folder):
    """The `mesh` table of a unit line, square or cube with about so many `cells` a side."""
    dimension = dimension_of(kind)
    if kind == "interval":
        return {"column": {"depth": 1.0, "cells": cells}}
    if kind.startswith("gmsh"):
        path = Path(folder) / f"unit{cells}.msh"
        return layered_gmsh(path, dimension, 1 / cells, "quadrilateral" in kind)
    if kind.startswith("sloping"):
        return hills(folder, dimension, cells)
    return {"box": {"size": [1.0] * dimension, "cells": [cells] * dimension, "cell": kind}}
