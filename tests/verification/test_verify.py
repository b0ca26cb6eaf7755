"""The benchmarks, and the command that runs them."""

from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

import pf_fem as pf
from helpers import command, slope, unit_mesh
from pf_fem.cli import commands
from pf_fem.verification import benchmarks, suite, verify


@pytest.mark.parametrize("name", suite.BENCHMARKS)
def test_the_benchmark_keeps_its_limits(name):
    lines = []
    assert verify([name], lines.append), "\n".join(lines)
    assert lines[1].startswith(name)
    assert lines[1].endswith("ok")


@pytest.mark.parametrize(("kind", "counts"), [("triangle", (6, 12, 24)), ("tetrahedron", (4, 8))])
def test_the_thaw_front_converges_on_gmsh_meshes(kind, counts, tmp_path):
    meshes = [unit_mesh(f"gmsh {kind}", n, tmp_path) for n in counts]
    errors = [benchmarks.thaw_errors(mesh, 2 * n) for mesh, n in zip(meshes, counts, strict=True)]
    front, temperature, overshoot = np.transpose(errors)
    assert slope(counts, front) < -0.8
    assert slope(counts, temperature) < -0.8
    assert overshoot.max() < 0.1


def test_a_wrong_solver_misses_and_exits_with_one(monkeypatch):
    sharp = benchmarks._sharp
    monkeypatch.setattr(benchmarks, "_sharp", lambda x: sharp(replace(x, latent_heat=1.6e8)))
    done = CliRunner().invoke(commands, ["verify", "neumann-thaw"])
    assert done.exit_code == 1
    assert done.output.splitlines()[1].endswith("MISSED")


def test_a_run_that_fails_is_a_miss_and_the_rest_go_on(monkeypatch):
    def fail(exact):
        raise pf.RunError("the step does not converge")

    monkeypatch.setattr(benchmarks, "_sharp", fail)
    lines = []
    assert not verify(["neumann-thaw", "annual-wave"], lines.append)
    assert "MISSED: the step does not converge" in lines[1]
    assert lines[-1] == "1 of 2 checks passed."


def test_an_unknown_name_is_bad_input():
    assert "Did you mean 'lunardini'" in command("verify", "lunardni", status=2).stderr


@pytest.mark.long
def test_two_ranks_print_the_table_of_one():
    names, lines = ["annual-wave", "line-sink"], []
    verify(names, lines.append)
    assert command("verify", *names, ranks=2).stdout.splitlines() == lines
