"""Clusters, containers, and what a Python user expects."""

import datetime
import errno
import fcntl
import json
import os

import numpy as np
import pandas as pd
import pytest

import pf_fem as pf
from helpers import DAY, command, make_case, rock, write_case
from pf_fem.mesh import ranks
from pf_fem.results import folder
from pf_fem.support import environment, limits
from pf_fem.support.parallel import world

SHELL = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"}


@pytest.mark.parametrize(
    ("variables", "launched"),
    [
        ({}, False),
        ({"PMIX_RANK": "0", "SLURM_PTY_PORT": "1"}, False),
        ({"PMI_SIZE": "1", "PMI_RANK": "0"}, False),
        ({"PMIX_RANK": "0"}, True),
        ({"PMI_SIZE": "2"}, True),
        ({"SLURM_PROCID": "1"}, True),
    ],
)
def test_a_shell_under_slurm_is_told_from_a_rank(monkeypatch, variables, launched):
    monkeypatch.setattr(os, "environ", SHELL | variables)
    assert environment.is_launched() == launched
    if launched:
        with pytest.raises(pf.InputError, match="not connected"):
            world()
    else:
        assert world().size == 1


def test_two_ranks_from_a_shell_under_slurm_are_too_many_for_a_column(tmp_path):
    done = command("run", write_case(tmp_path), "-n", 2, env=SHELL, cwd=tmp_path)
    assert pf.Result(tmp_path / "input.out").summary["ranks"] == 2
    assert done.stderr.count("2 ranks are more than a mesh of 40 cells can use") == 1


class Ranks:
    """Stands for so many ranks on one machine, all alike."""

    rank = 0

    def __init__(self, size):
        self.size = size
        self.Split_type, self.Free = lambda _: self, lambda: None
        self.allgather, self.allreduce = lambda item: [item] * size, lambda item, _: item


@pytest.mark.filterwarnings("error")
def test_ranks_against_cores(monkeypatch):
    monkeypatch.setattr(limits, "allowed_cores", lambda: {0, 1, 2, 3})
    monkeypatch.setattr(limits, "core_quota", lambda: 3.0)
    monkeypatch.setattr(ranks, "_waiting", lambda: 0.05)
    assert ranks.about_ranks(Ranks(3), 10**5) == []
    assert ranks.about_ranks(Ranks(4), 10**5)[0].startswith("4 ranks share 3 cores")
    monkeypatch.setattr(ranks, "_waiting", lambda: 0.5)
    with pytest.warns(pf.InputWarning, match="busy"):
        assert ranks.about_ranks(Ranks(2), 10**5) == []


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        (
            "0::/slurm/job_7/step_0",
            {
                "slurm/job_7/step_0/memory.max": "max",
                "slurm/job_7/memory.max": "5000000",
                "slurm/memory.max": "9000000",
                "slurm/job_7/cpu.max": "150000 100000",
                "cpu.max": "max 100000",
            },
        ),
        (
            "4:memory:/slurm/job_7\n2:cpu,cpuacct:/docker/abc\n0::/",
            {
                "memory/slurm/job_7/memory.limit_in_bytes": "5000000",
                "cpu/cpu.cfs_quota_us": "150000",
                "cpu/cpu.cfs_period_us": "100000",
            },
        ),
    ],
)
def test_limits_in_nested_control_groups(tmp_path, monkeypatch, groups, files):
    for name, text in (files | {"own": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(limits, "GROUPS", tmp_path)
    monkeypatch.setattr(limits, "OWN_GROUPS", tmp_path / "own")
    assert (limits.most_cells(), limits.core_quota()) == (5000, 1.5)


@pytest.mark.parametrize("scalar", [np.complex128, np.float32])
def test_another_kind_of_petsc_is_refused(monkeypatch, scalar):
    monkeypatch.setattr("petsc4py.PETSc.ScalarType", scalar)
    with pytest.raises(pf.RunError, match=f"computes in {scalar.__name__}"):
        environment.require_dolfinx()


@pytest.mark.parametrize("number", [524, errno.ENOLCK, errno.EIO, errno.EWOULDBLOCK])
def test_only_a_held_lock_means_another_run(tmp_path, monkeypatch, number):
    def fail(*_):
        raise OSError(number, "no lock")

    monkeypatch.setattr(fcntl, "flock", fail)
    try:
        with folder.locked(tmp_path):
            refused = False
    except pf.InputError as error:
        refused = "in use by another run" in str(error)
    assert refused == (number == errno.EWOULDBLOCK)


SUBMESH = """
from mpi4py import MPI
import json, dolfinx, pf_fem as pf
whole = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 6, 8)
lower = dolfinx.mesh.locate_entities(whole, 2, lambda x: x[1] < 0.501)
part = pf.TaggedMesh(mesh=dolfinx.mesh.create_submesh(whole, 2, lower)[0])
result = pf.run(pf.Case.from_file("input.toml").replace(mesh=part))
if MPI.COMM_WORLD.rank == 0:
    result.to_xarray().to_netcdf("out.nc")
    print(json.dumps([result.summary["cells"], result.probes["p"].iloc[-1]]))
"""


def test_a_submesh_runs_by_ufl_and_its_result_is_written_as_netcdf(tmp_path):
    import xarray

    write_case(
        tmp_path,
        materials={"rock": rock(2.0)},
        initial={"temperature": "steady"},
        boundaries={"top": {"temperature": -4.0}, "bottom": {"temperature": -2.0}},
        time={"end": "1 d", "step": "1 d"},
        solver={"assembly": "ufl"},
        output={"probes": {"p": {"x": 0.4, "depth": 0.25}}},
    )
    done = command(program=["-c", SUBMESH], ranks=2, cwd=tmp_path)
    assert json.loads(done.stdout) == pytest.approx([48, -3], abs=1e-4)
    environment.import_with_own_hdf5("netCDF4")
    written = xarray.load_dataset(tmp_path / "out.nc")
    assert written["temperature"][-1].item() == pytest.approx(-3, abs=1e-4)


def test_fields_by_duration_or_date(tmp_path):
    time = {"start": "2024-02-27T00:00:00+09:00", "end": "6 d", "step": "1 d"}
    case = make_case(time=time, output={"every": "1 d"})
    result = pf.run(case, tmp_path)
    durations = "3 d", np.int64(3 * DAY), datetime.timedelta(3), np.timedelta64(72, "h")
    dates = "2024-03-01", "2024-02-29T15:00Z", datetime.date(2024, 3, 1), pd.Timestamp("2024-03-01")
    for moment in (*durations, *dates, np.datetime64("2024-03-01", "ns")):
        assert result.fields(moment).field_data["time"] == 3 * DAY
    with pytest.raises(pf.InputError, match="'March' is not a time"):
        result.fields("March")
    with pytest.raises(pf.InputError, match=r"resume=True, .* overwrite=True, .* output="):
        pf.run(case, tmp_path)


def test_a_simulation_continues_after_a_break_and_says_when_it_is_over():
    simulation = pf.Simulation(make_case(time={"end": "3 d", "step": "1 d"}))
    assert next(iter(simulation)).time == DAY
    assert [state.time for state in simulation] == [2 * DAY, 3 * DAY]
    with pytest.raises(pf.RunError, match="has finished"):
        list(simulation)


def test_dotted_keys_change_one_thing():
    case = make_case(materials={"a.b": {"preset": "silt", "depth": [0, 2]}})
    spacing = {"mesh.column.cells": None, "mesh.column.top_cell": 0.1}
    changed = case.replace(spacing | {'materials."a.b".preset': "peat", "output.probes.p.depth": 1})
    assert changed == make_case(
        mesh={"column": {"depth": 2.0, "top_cell": 0.1}},
        materials={"a.b": {"preset": "peat", "depth": [0, 2]}},
        output={"probes": {"p": {"depth": 1}}},
    )
    assert case.replace(**{"time.end": "5 d"}).time == pf.Time(end="5 d", step="1 d")
    assert case.mesh.column.cells == 40
    for key, message in [
        ("mesh.column.cels", r"^mesh\.column\.cels: .*'cells'"),
        ("time.end.x", r"^time\.end: is not a table"),
        ("solvr.method", "'solver'"),
    ]:
        with pytest.raises(pf.InputError, match=message):
            case.replace({key: 1})


def test_a_long_compilation_is_announced_once(monkeypatch):
    import numba

    from pf_fem.support import compiled

    clock, told = iter(range(1, 10_000, 2)), []
    with compiled.telling_of_long_compiles(lambda: told.append("quick")):
        numba.njit(lambda x: x + 1)(1)
    monkeypatch.setattr(compiled.time, "process_time", lambda: next(clock))
    with compiled.telling_of_long_compiles(lambda: told.append("slow")):
        for _ in range(4):
            numba.njit(lambda x: x + 1)(1)
    assert told == ["slow"]
