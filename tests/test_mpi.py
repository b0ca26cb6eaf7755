"""Runs under mpirun. The way in which MPI fails is to hang, which pytest's time limit catches."""

import os
import shutil
import textwrap

import numpy as np
import pytest

import pf_fem as pf
from helpers import CLOSURES, SOIL, command, hills, layered_gmsh, make_case, rock, write_case
from pf_fem.support.cache import cache_folder

STRIP = {"box": {"size": [4.0, 1.0], "cells": [16, 4]}}
WIDE = {"size": [2.0, 1.5, 0.5], "cells": [21, 15, 2], "cell": "tetrahedron"}
THAW_AND_FROST = {"end": "20 d", "step": "5 d"}
SHORT = {"end": "3 d", "step": "1 d"}


@pytest.fixture(scope="module", autouse=True)
def compiled_kernels():
    """Once here, so that the ranks do not each compile them."""
    box = {"box": {"size": [1.0, 1.0], "cells": [2, 2], "cell": "triangle"}}
    pf.run(make_case(mesh=box, output={"lines": {"a": {"x": 0.5}}}))


def script(folder, text, ranks):
    """Many runs in one launch, since starting the ranks takes longer than the runs."""
    path = folder / "script.py"
    path.write_text("from pathlib import Path\nimport pf_fem as pf\n" + textwrap.dedent(text))
    return command(program=["-m", "mpi4py", path], ranks=ranks, cwd=folder)


def run_each(names, suffix, overrides=None):
    case = f"pf.Case.from_file(name + '.toml', {overrides})"
    return f"for name in {list(names)}: pf.run({case}, name + '{suffix}', resume=True)\n"


def assert_agree(first, second):
    assert first.times == second.times
    np.testing.assert_allclose(first.probes, second.probes, rtol=0, atol=1e-4)
    for name in ("temperature", "liquid_fraction", "depth", "material"):
        np.testing.assert_allclose(first.fields()[name], second.fields()[name], rtol=0, atol=1e-4)
    np.testing.assert_array_equal(
        first.fields().cell_centers().points, second.fields().cell_centers().points
    )
    assert second.summary["energy_error"] < 1e-6


def test_one_two_and_three_ranks_agree(tmp_path):
    hysteretic = SOIL | {"closure": CLOSURES["hysteresis"]}
    by_depth = {
        "a": hysteretic | {"depth": [0, 0.5]},
        "b": rock(0.5, depth=[0.5, 9], heat_source=5.0),
    }
    by_region = {"a": hysteretic | {"region": "upper"}, "b": rock(0.5, region="lower")}
    solid = {
        "probes": {"p": {"x": 0.5, "y": 0.5, "depth": 0.25}},
        "lines": {"a": {"x": 0.3, "y": 0.3}},
    }
    cases = {
        "column": {"materials": by_depth, "output": {"probes": {"p": {"depth": 1.0}}}},
        "fewer_cells_than_ranks": {"mesh": {"column": {"depth": 1.0, "cells": 2}}},
        "one_cell": {
            "mesh": {"box": {"size": [1.0, 1.0], "cells": [1, 1]}},
            "initial": {"temperature": "steady"},
        },
        "tall": {
            "mesh": {"box": {"size": [0.1, 3.0], "cells": [1, 30], "cell": "triangle"}},
            "solver": {"method": "double"},
        },
        "tetrahedra": {
            "mesh": layered_gmsh(tmp_path / "a.msh", 3, 0.2),
            "materials": by_region,
            "output": solid,
        },
        "terrain": {
            "mesh": hills(tmp_path, 3, 6),
            "materials": by_depth,
            "output": solid,
            "solver": {"method": "lagged"},
        },
        "wide_terrain": {"mesh": hills(tmp_path, 3, 18), "time": SHORT},
        "wide_box": {"mesh": {"box": WIDE}, "time": SHORT, "output": solid},
        "form": {"mesh": layered_gmsh(tmp_path / "b.msh", 2, 0.2), "solver": {"assembly": "ufl"}},
        "form_column": {"solver": {"assembly": "ufl"}},
        "spun": {"mesh": STRIP, "spinup": {"period": "20 d", "tolerance": 0.1}},
    }
    for name, changes in cases.items():
        write_case(tmp_path, f"{name}.toml", **{"time": THAW_AND_FROST} | changes)
    alone = {name: pf.run(pf.Case.from_file(tmp_path / f"{name}.toml")) for name in cases}
    for ranks in (2, 3):
        script(tmp_path, run_each(cases, ranks), ranks)
        for name in cases:
            result = pf.Result(tmp_path / f"{name}{ranks}")
            assert result.summary["ranks"] == ranks
            assert_agree(alone[name], result)


def test_ranks_share_a_wide_mesh_in_whole_columns(tmp_path):
    write_case(tmp_path, "box.toml", mesh={"box": WIDE | {"cell": "hexahedron"}})
    write_case(tmp_path, "terrain.toml", mesh=hills(tmp_path, 3, 18))
    text = """
    for name in ("box", "terrain"):
        domain = pf.Simulation(pf.Case.from_file(name + ".toml"))._course.model.domain
        corners = domain.geometry.shapes.vertices[: domain.geometry.owned]
        plan = domain.geometry.shapes.points[corners].mean(axis=1)[:, :2].round(6)
        shares = domain.comm.allgather(set(map(tuple, plan)))
        sizes = list(map(len, shares))
        assert len(set().union(*shares)) == sum(sizes) and max(sizes) < 1.2 * min(sizes), sizes
    """
    script(tmp_path, text, 3)


@pytest.mark.long
def test_a_run_on_two_ranks_resumes_on_one_two_or_three(tmp_path):
    names = [*(f"{closure}-fixed" for closure in CLOSURES), "hysteresis-auto"]
    for name in names:
        closure, step = name.split("-")
        write_case(
            tmp_path,
            f"{name}.toml",
            mesh={"box": {"size": [1.0, 1.0], "cells": [3, 8], "cell": "triangle"}},
            materials={"soil": SOIL | {"closure": CLOSURES[closure]}},
            time={"end": "16 d"}
            | ({"step": "auto", "tolerance": 0.5} if step == "auto" else {"step": "2 d"}),
            output={"every": "8 d", "probes": {"p": {"x": 0.4, "depth": 0.2}}},
        )
    script(tmp_path, run_each(names, "whole") + run_each(names, 1, {"time.end": "8 d"}), 2)
    for name in names:
        for ranks in "23":
            shutil.copytree(tmp_path / f"{name}1", tmp_path / f"{name}{ranks}")
        pf.run(pf.Case.from_file(tmp_path / f"{name}.toml"), tmp_path / f"{name}1", resume=True)
    for ranks in (2, 3):
        script(tmp_path, run_each(names, ranks), ranks)
    for name in names:
        whole, *resumed = (pf.Result(tmp_path / f"{name}{end}") for end in ("whole", 1, 2, 3))
        for result in resumed:
            assert_agree(whole, result)
        np.testing.assert_array_equal(whole.probes, resumed[1].probes)
        np.testing.assert_array_equal(whole.fields()["enthalpy"], resumed[1].fields()["enthalpy"])


@pytest.mark.parametrize(
    ("changes", "status", "message"),
    [
        ({"boundaries": {"right": {"temperature": "sqrt(3*day - t + 0*x)"}}}, 2, "is nan at (4,"),
        ({"boundaries": {"left": {"temperature": "sqrt(3*day - t + 0*x)"}}}, 2, "is nan at (0,"),
        ({"output": {"probes": {"p": {"x": 1, "depth": 5}}}}, 2, "outside the mesh"),
        ({"time": {"end": "soon", "step": 1}}, 2, "time.end"),
        ({"boundaries": {"right": {"heat_flux": 1e299}}}, 1, "The worst cell is at (3.875,"),
    ],
    ids=["right", "left", "probe", "schema", "overflow"],
)
def test_an_error_on_any_rank_ends_all_with_one_message(tmp_path, changes, status, message):
    case = write_case(tmp_path, mesh=STRIP, **changes)
    done = command("run", case, ranks=2, status=status, cwd=tmp_path)
    assert done.stderr.count("Error:") == 1
    assert message in done.stderr


def test_a_scripts_own_error_reaches_every_rank(tmp_path):
    write_case(tmp_path, mesh=STRIP)
    text = """
    from mpi4py import MPI
    from dolfinx import mesh

    case = pf.Case.from_file("input.toml")
    try:
        pf.run(case.replace(boundaries={"right": {"temperature": lambda x, t: {}["typo"]}}))
    except KeyError as error:
        Path(f"caught{MPI.COMM_WORLD.rank}").write_text(str(error))
    bare = mesh.create_unit_square(MPI.COMM_WORLD, 4, 4, ghost_mode=mesh.GhostMode.none)
    try:
        pf.run(case.replace(mesh=pf.TaggedMesh(mesh=bare)))
    except pf.InputError as error:
        Path(f"ghosts{MPI.COMM_WORLD.rank}").write_text(str(error))
    """
    script(tmp_path, text, 2)
    assert [path.read_text() for path in tmp_path.glob("caught*")] == ["'typo'"] * 2
    assert ["no ghost cells" in path.read_text() for path in tmp_path.glob("ghosts*")] == [True] * 2


def test_a_temporary_result_lasts_until_every_rank_has_dropped_it(tmp_path):
    write_case(tmp_path, time=SHORT)
    text = """
    from mpi4py import MPI

    comm, result = MPI.COMM_WORLD, pf.run(pf.Case.from_file("input.toml"))
    folder = result.folder
    for rank in range(comm.size):
        if rank == comm.rank:
            Path(f"steps{rank}").write_text(str(result.summary["steps"]))
            del result
        comm.Barrier()
    assert not folder.exists()
    """
    script(tmp_path, text, 2)
    assert [path.read_text() for path in tmp_path.glob("steps*")] == ["3"] * 2


def test_a_crash_on_one_rank_aborts_the_others(tmp_path):
    crash = (
        "import os, pf_fem.cli, pf_fem.solver.stepper as s\n"
        "if os.environ['PMI_RANK'] == '1': s.Stepper._accept = None\n"
        "import traceback; traceback.print_exc = lambda: print('crashed')\n"
        "pf_fem.cli.main()"
    )
    case = write_case(tmp_path, mesh=STRIP)
    done = command("run", case, program=["-c", crash], ranks=2, status=1, cwd=tmp_path)
    assert "Finished" not in done.stdout


def test_a_foreign_mpirun_is_refused(tmp_path):
    """Open MPI's launcher sets these, and our MPI then starts alone."""
    foreign = {"OMPI_COMM_WORLD_SIZE": 2, "OMPI_COMM_WORLD_RANK": 0}
    done = command("run", write_case(tmp_path), env=foreign, status=2, cwd=tmp_path)
    assert "they are not connected" in done.stderr
    assert not (tmp_path / "input.out").exists()


def test_cold_caches_and_a_home_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "tmp").mkdir()
    home = {
        "HOME": tmp_path / "file/home",
        "XDG_CACHE_HOME": "",
        "PF_FEM_CACHE": "",
        "TMPDIR": tmp_path / "tmp",
    }
    alone, cache = pf.run(make_case(mesh=STRIP)), tmp_path / f"tmp/pf-fem-{os.getuid()}"
    # Both ranks compile the forms and one kernel at the same time. The others would take long.
    lacking = shutil.ignore_patterns("temper-*", "tmp*")
    shutil.copytree(cache_folder() / "machine", cache / "machine", ignore=lacking)
    case = write_case(tmp_path, mesh=STRIP, solver={"assembly": "ufl"})
    done = command("run", case, "-n", 2, env=home, cwd=tmp_path)
    assert done.stdout.count("Finished") == 1
    assert list(cache.glob("forms/*.so"))
    assert list(cache.glob("machine/temper-*"))
    assert_agree(alone, pf.Result(tmp_path / "input.out"))
