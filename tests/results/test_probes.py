"""Probes are continuous in space, and stay within the values around them."""

import numpy as np
import pytest

import pf_fem as pf
from helpers import MESH_KINDS, SOIL, dimension_of, make_case, rock, unit_mesh


def test_two_probes_either_side_of_a_facet_at_a_thaw_front():
    depths = {"above": 0.299, "below": 0.301}
    case = make_case(
        mesh={"box": {"size": [4.0, 3.0], "cells": [8, 10], "cell": "triangle"}},
        materials={"peat": {"preset": "peat"}},
        boundaries={"top": {"temperature": "-3 + 12*sin(2*pi*t/year)"}},
        time={"end": "100 d", "step": "10 d"},
        output={"probes": {name: {"x": 1.0, "depth": depth} for name, depth in depths.items()}},
    )
    probes = pf.run(case).probes
    # The surface is at most 9 K above the front, 0.3 m down: 0.06 K in 2 mm.
    assert (probes["above"] - probes["below"]).abs().max() < 0.06


@pytest.mark.parametrize("kind", MESH_KINDS)
def test_no_jump_at_any_facet_edge_or_vertex(kind, tmp_path):
    dimension = dimension_of(kind)
    case = make_case(
        mesh=unit_mesh(kind, 4, tmp_path),
        materials={"a": SOIL | {"depth": [0, 0.5]}, "b": rock(0.1, depth=[0.5, 9])},
        boundaries={"top": {"temperature": "where(x < 0.5, 10, -8)"}},
        time={"end": "6 d", "step": "2 d"},
    )
    grid, random = pf.run(case).fields(), np.random.default_rng(0)
    cells = grid.cells.reshape(grid.n_cells, -1)[:, 1:]
    corners = grid.points[cells[random.integers(grid.n_cells, size=150)], :dimension]
    # Weights of zero put a point on a vertex, an edge or a facet.
    weights = random.uniform(size=corners.shape[:2]) * (
        np.arange(cells.shape[1]) <= random.integers(4, size=(150, 1))
    )
    points = np.einsum("pc,pcx->px", weights / weights.sum(axis=1, keepdims=True), corners)
    depth = -points[:, -1] + (0.15 * np.sin(2 * np.pi * points[:, 0]) if "sloping" in kind else 0)
    points = points[
        (points[:, :-1] > 0.01).all(1) & (points[:, :-1] < 0.99).all(1) & (abs(depth - 0.5) < 0.3)
    ]
    nudge = 1e-5 * random.normal(size=points.shape)
    axes = "z" if dimension == 1 else "xyz"
    probes = {
        f"p{i}": dict(zip(axes, map(float, point), strict=False))
        for i, point in enumerate((*(points + nudge), *(points - nudge)))
    }
    values = pf.run(case.replace(output={"probes": probes})).probes[list(probes)].to_numpy()
    assert len(points) > 10
    assert np.abs(np.subtract(*np.split(values, 2, axis=1))).max() < 0.02
    assert -8 <= values.min() < values.max() <= 10


@pytest.mark.parametrize("cell", ["quadrilateral", "hexahedron"])
def test_a_level_block_reads_as_its_column_does(cell):
    size = [1.0] * (1 + (cell == "hexahedron"))
    box = {"box": {"size": [*size, 2.0], "cells": [2] * len(size) + [40]}}
    depths = {f"p{i}": {"depth": depth} for i, depth in enumerate((0.0, 0.01, 0.137, 0.25, 2.0))}
    place = dict(zip("xy", (0.1, 0.5)[: len(size)], strict=False))
    solver = {"tolerance": 1e-9}
    column = pf.run(make_case(output={"probes": depths}, solver=solver))
    probes = {name: place | at for name, at in depths.items()}
    block = pf.run(make_case(mesh=box, output={"probes": probes}, solver=solver))
    np.testing.assert_allclose(block.probes, column.probes, rtol=0, atol=1e-6)
