import os
import pty
import subprocess
import sys

import pf_fem as pf
from helpers import SOIL, command, layered_gmsh, start, write_case


def test_a_run_logs_plain_lines_and_a_summary(tmp_path):
    case = write_case(tmp_path)
    done = command(
        "run", case, "--set", "solver.method=double", "--set", "time.end=10 d", cwd=tmp_path
    )
    assert "100%  t = 10 d, step 10, 0 cut" in done.stdout
    assert "Energy error" in done.stdout
    assert "\x1b" not in done.stdout
    assert done.stderr == ""
    as_run = pf.Case.from_file(tmp_path / "input.out/case.toml")
    assert (as_run.solver.method, as_run.materials["soil"].latent_heat) == ("double", 334e6)
    summary = pf.Result(tmp_path / "input.out").summary
    assert (summary["format_version"], summary["cells"], summary["ranks"], summary["steps"]) == (
        2,
        40,
        1,
        10,
    )
    assert 0 < summary["seconds"]["stepping"] < summary["seconds"]["total"]
    assert summary["versions"]["dolfinx"].startswith("0.11")
    assert "--overwrite" in command("run", case, cwd=tmp_path, status=2).stderr


def test_a_terminal_gets_a_bar(tmp_path):
    screen, terminal = pty.openpty()
    arguments = [sys.executable, "-m", "pf_fem", "run", write_case(tmp_path)]
    environment = os.environ | {"TERM": "xterm", "LANG": "C.UTF-8"}
    with subprocess.Popen(arguments, stdout=terminal, cwd=tmp_path, env=environment) as process:
        shown = b""
        while b"Results" not in shown:
            shown += os.read(screen, 4096)
    assert process.returncode == 0
    assert "━" in shown.decode()


def test_bad_input_gets_one_line_and_status_2(tmp_path):
    case = write_case(tmp_path, materials={"soil": SOIL | {"water_content": 40}})
    (message,) = command("run", case, status=2).stderr.splitlines()
    assert message.startswith(f"Error: {case}: materials.soil.water_content: ")
    assert "cannot be read" in command("run", tmp_path / "absent.toml", status=2).stderr
    assert "KEY=VALUE" in command("run", case, "--set", "oops", status=2).stderr


def test_help_and_schema_errors_wait_for_no_heavy_import(tmp_path):
    def imported(*arguments, status):
        log = command(
            *arguments, program=["-X", "importtime", "-m", "pf_fem"], status=status
        ).stderr
        return {line.rpartition("|")[2].strip() for line in log.splitlines()}

    assert not imported("--help", status=0) & {"numpy", "pydantic", "mpi4py"}
    on_error = imported("run", write_case(tmp_path, time={}), status=2)
    assert "pydantic" in on_error
    assert not on_error & {"mpi4py", "dolfinx", "pandas", "pyvista"}


def test_check_tells_what_it_read_and_solves_nothing(tmp_path):
    (tmp_path / "air.csv").write_text("day,air (°F)\n0,32\n10,50\n20,14\n")
    case = write_case(
        tmp_path,
        mesh=layered_gmsh(tmp_path / "a.msh", 2, 0.25),
        materials={
            "a": SOIL | {"region": "upper", "heat_capacity": 2.0},
            "b": {"preset": "clay", "region": 2},
        },
        boundaries={"top": {"temperature": {"file": "air.csv", "column": "air", "time_unit": "d"}}},
    )
    done = command("check", case, cwd=tmp_path)
    for fact in (
        "x 0 to 1, y -1 to 0 m",
        "upper (1)",
        "top: 4 facets, area 1",
        "typical values for clay",
        "°F",
    ):
        assert fact in done.stdout
    assert done.stderr.startswith(f"Warning: {case}: materials.a.heat_capacity is 2")
    assert (tmp_path / "input.mesh.png").stat().st_size > 5000
    assert not (tmp_path / "input.out").exists()


def test_info():
    rows = dict(line.split(maxsplit=1) for line in command("info").stdout.splitlines())
    assert rows["dolfinx"].startswith("0.11")
    assert rows["mpirun"].endswith("mpirun")


def test_every_public_name_exists():
    assert all(getattr(pf, name).__doc__ for name in pf.__all__)


def test_hdf5_files_work_after_dolfinx_has_loaded_its_own_library(tmp_path):
    import pandas as pd
    import xarray as xr

    days = pd.date_range("2020-01-01", periods=21)
    air = xr.Dataset({"air": ("time", [-7.0] * 21, {"units": "degC"})}, {"time": days})
    air.to_netcdf(tmp_path / "air.nc", encoding={"air": {"zlib": True}})
    write_case(
        tmp_path,
        boundaries={"top": {"temperature": {"file": "air.nc", "column": "air"}}},
        time={"start": "2020-01-01", "end": "20 d", "step": "1 d"},
    )
    script = (
        "import mpi4py.MPI, dolfinx.fem.petsc, pf_fem as pf\n"
        "print(pf.run(pf.Case.from_file('input.toml')).fields()['temperature'].min())"
    )
    assert -7 < float(command(program=["-c", script], cwd=tmp_path).stdout) < -6


def test_a_run_outlives_the_reader_of_its_log(tmp_path):
    process = start("run", write_case(tmp_path), "-o", tmp_path / "out")
    process.stdout.close()
    assert process.wait() == 0, process.stderr.read()
    process.stderr.close()
    assert pf.Result(tmp_path / "out").summary["status"] == "finished"
