"""The linear solver turns to multigrid where simple preconditioners crawl, and forgets it again."""

import numpy as np
import pytest

import pf_fem as pf
from helpers import make_case, rock
from pf_fem.solver import linear


def test_a_steady_state_on_a_fine_mesh_takes_few_iterations():
    case = make_case(
        mesh={"box": {"size": [1.0, 1.0], "cells": [220, 220]}},
        materials={"rock": rock(2.0)},
        boundaries={"top": {"temperature": "cos(pi*x)"}},
        time={"end": "1e9 yr", "step": "1e9 yr"},
    )
    simulation = pf.Simulation(case)
    list(simulation)
    cells = simulation.to_frame()
    exact = np.cos(np.pi * cells.x) * np.cosh(np.pi * (1 - cells.depth)) / np.cosh(np.pi)
    np.testing.assert_allclose(cells.temperature, exact, rtol=0, atol=1e-4)
    assert linear.FACTORS < simulation._course.stepper.solver.linear_iterations < 100


@pytest.mark.parametrize("cell", ["quadrilateral", "triangle"])
def test_multigrid_agrees_and_a_resume_stays_exact(cell, tmp_path, monkeypatch):
    mesh = {"box": {"size": [1.0, 1.0], "cells": [16, 16], "cell": cell}}
    case = make_case(mesh=mesh, time={"end": "16 d", "step": "4 d"})
    plain = pf.run(case).fields()["temperature"]
    for name in ("SWEEPS", "FACTORS"):
        monkeypatch.setattr(linear, name, 1)
    for name in ("QUICKEST_DIRECT", "LARGEST_DIRECT"):
        monkeypatch.setattr(linear, name, {2: 0})
    whole = pf.run(case).fields()["temperature"]
    assert 0 < np.abs(whole - plain).max() < 1e-4
    pf.run(case.replace({"time.end": "8 d"}), tmp_path)
    np.testing.assert_array_equal(
        pf.run(case, tmp_path, resume=True).fields()["temperature"], whole
    )
