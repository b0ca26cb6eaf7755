"""The paper's demo, run as a user runs it, and a quick part of the sweep over steep curves."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import pf_fem as pf
from helpers import ROOT, command
from pf_fem.verification import paper


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    command(program=[ROOT / "demos/paper/reproduce.py"], cwd=folder)
    return folder / "paper.out"


@pytest.mark.long
def test_every_picture_is_drawn(made):
    names = "envelopes play cell profiles phases fixed_points two_rates conductivity"
    for name in names.split():
        assert imread(made / f"{name}.png").std() > 0.05


def test_the_calibration_table(made):
    expected = [[9.57953, -0.55989, -8.57953], [793.62247, -7.54243, -792.62247]]
    found = pd.read_csv(made / "calibration.csv")[["a", "D", "C"]].to_numpy()
    np.testing.assert_allclose(found[:2], expected, rtol=0, atol=1e-5)
    np.testing.assert_allclose(found[2], [2.3269, np.nan, 0.0274], rtol=0, atol=5e-5)


def test_the_coupled_cell_matches_an_independent_solver_and_is_of_first_order(made):
    table = pd.read_csv(made / "cell_orders.csv")
    found = [*table["u(10)"], paper.coupled_cell(0.0001)[1][-1]]
    assert found == pytest.approx([-72.71675, -73.46781, -73.54300, -73.55052], abs=1e-4)
    np.testing.assert_allclose(table["max"], [1.546, 0.1555, 0.01414], rtol=1e-3)
    np.testing.assert_allclose(table[["L1 order", "L2 order", "max order"]][1:], 1, atol=0.05)


def test_the_closures_differ_as_an_independent_solver_found(made):
    table = pd.read_csv(made / "differences.csv")
    np.testing.assert_allclose(table["χ"][:2], [0.851, 0.32], atol=0.005)
    np.testing.assert_allclose(table["u"], [2.49, 2.16, 1.28], atol=0.005)
    np.testing.assert_allclose(table["u, six times"], [0.75, 0.68, 0.65], atol=0.005)


def test_newton_needs_few_iterations_in_the_18_settings(made):
    table = pd.read_csv(made / "iterations.csv")
    assert len(table) == 18
    assert table["paper mean"].mean() == pytest.approx(6.62, abs=0.005)
    assert table["ours mean"].mean() <= 4.0
    assert table["ours max"].max() <= 15
    assert table["ours cut"].sum() == 0


def test_steep_curves_finish_with_few_cut_steps():
    closures = [*paper.CLOSURES.values(), pf.Hysteresis(envelope=paper.CALIBRATIONS["ii"][1])]
    grids, steps, cut = ((20, 0.01), (100, 0.1), (1000, 0.1)), 0, 0
    for b, (cells, step), closure in product((100.0, 1e4), grids, closures):
        case = paper.column(paper.soil(closure, b), cells, step).replace(solver=pf.Solver())
        effort = paper.effort(case)
        assert len(effort.solves) >= round(3 / step)
        steps, cut = steps + len(effort.solves), cut + effort.cut_steps
    assert cut < 0.01 * steps
