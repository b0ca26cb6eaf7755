"""Exactness and order of the scheme in space, with two materials, on every kind of mesh."""

import numpy as np
import pytest

import pf_fem as pf
from helpers import MESH_KINDS, dimension_of, finish, make_case, rock, slope, unit_mesh

UPPER, LOWER = 0.3, 2.0
LAYERS = {"upper": rock(UPPER, depth=[0.0, 0.5]), "lower": rock(LOWER, depth=[0.5, 2.0])}
FOREVER = {"end": 2e16, "step": 1e16}
FLAT = [kind for kind in MESH_KINDS if not kind.startswith("sloping")]


def sides(dimension):
    return ["top", "bottom", "left", "right", "front", "back"][: 2 * dimension]


def broken_line(depth):
    """Carries 1 W/m² upwards through both layers."""
    return np.where(depth < 0.5, depth / UPPER, 0.5 / UPPER + (depth - 0.5) / LOWER)


@pytest.mark.parametrize("kind", FLAT)
def test_piecewise_linear_solutions_are_exact_under_every_boundary(kind, tmp_path):
    dimension = dimension_of(kind)
    tilt = 0.7 if dimension > 1 else 0.0

    def exact(x, t=0):
        return tilt * x[0] + broken_line(-x[dimension - 1])

    resistance = 0.2 / 0.25 + 1 / 8.0
    boundaries = {
        "top": {
            "air_temperature": lambda x, t: exact(x) - resistance,
            "snow": {"depth": 0.2, "conductivity": 0.25},
            "transfer_coefficient": 8.0,
        },
        "bottom": {"heat_flux": 1.0},
        "left": {"temperature": exact},
        "right": {"heat_flux": f"{tilt} * where(depth < 0.5, {UPPER}, {LOWER})"},
    }
    points = np.random.default_rng(3).uniform(0, 1, (20, 3))
    points[0, dimension - 1], points[1, dimension - 1] = 0.5, 1.0
    keys = [*"xy"[: dimension - 1], "depth"]
    probes = {f"p{i}": dict(zip(keys, map(float, p), strict=False)) for i, p in enumerate(points)}
    case = make_case(
        mesh=unit_mesh(kind, 6, tmp_path),
        materials=LAYERS,
        boundaries={name: boundaries[name] for name in sides(min(dimension, 2))},
        time=FOREVER,
        output={"probes": probes},
    )
    cells = finish(case).to_frame()
    expected = tilt * cells.get("x", 0) + broken_line(cells.depth)
    np.testing.assert_allclose(cells.temperature, expected, rtol=0, atol=1e-9)

    result = pf.run(case)
    points[:, dimension - 1] *= -1
    np.testing.assert_allclose(result.probes[list(probes)].iloc[-1], exact(points.T), atol=1e-9)
    fields = result.fields()
    np.testing.assert_allclose(fields["heat_flux"][:, dimension - 1], 1.0, atol=1e-8)
    if dimension > 1:
        sideways = -tilt * np.where(fields["material"] == 0, UPPER, LOWER)
        np.testing.assert_allclose(fields["heat_flux"][:, 0], sideways, atol=1e-8)


def test_linear_solutions_are_exact_under_twisted_terrain(tmp_path):
    boundaries = {name: {"temperature": "1 + x - 2*y + 3*z"} for name in sides(3)}
    mesh = unit_mesh("sloping hexahedron", 6, tmp_path)
    case = make_case(mesh=mesh, materials={"rock": rock(2.0)}, boundaries=boundaries, time=FOREVER)
    cells = finish(case).to_frame()
    np.testing.assert_allclose(
        cells.temperature, 1 + cells.x - 2 * cells.y + 3 * cells.z, atol=1e-9
    )


def harmonic_error(mesh, dimension):
    """u = cos(2x) cos(y) f(z), harmonic in each layer, with u and k ∂u/∂z continuous."""
    rate = np.sqrt(5 if dimension == 3 else 4)

    def exact(x, t=0):
        height = x[dimension - 1] + 0.5
        profile = np.cosh(rate * height) + np.sinh(rate * height) / np.where(
            height > 0, UPPER, LOWER
        )
        return np.cos(2 * x[0]) * (np.cos(x[1]) if dimension == 3 else 1) * profile

    return error_of(mesh, LAYERS, exact, dimension)


def sloping_error(mesh):
    """u = sin(2x) φ(η) / k, with η the height above the wavy interface, so that φ(0) = 0."""

    def parts(x):
        wave = 2 * np.pi
        η = x[1] - 0.15 * np.sin(wave * x[0]) + 0.5
        return η, -0.15 * wave * np.cos(wave * x[0]), 0.15 * wave**2 * np.sin(wave * x[0])

    def exact(x, t=0):
        η = parts(x)[0]
        return np.sin(2 * x[0]) * np.sin(η) / np.where(η > 0, UPPER, LOWER)

    def source(x, t):
        η, η_x, η_xx = parts(x)
        a, a_x = np.sin(2 * x[0]), 2 * np.cos(2 * x[0])
        return a * np.sin(η) * (5 + η_x**2) - np.cos(η) * (2 * a_x * η_x + a * η_xx)

    materials = {name: layer | {"heat_source": source} for name, layer in LAYERS.items()}
    return error_of(mesh, materials, exact, 2)


def error_of(mesh, materials, exact, dimension):
    boundaries = {name: {"temperature": exact} for name in sides(dimension)}
    cells = finish(
        make_case(mesh=mesh, materials=materials, boundaries=boundaries, time=FOREVER)
    ).to_frame()
    error = cells.temperature - exact(cells[list("xyz"[:dimension])].to_numpy().T)
    return len(cells) ** (-1 / dimension), np.sqrt(np.average(error**2, weights=cells.volume))


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "counts", "least"),
    [
        ("quadrilateral", (16, 32, 64), 1.8),
        ("triangle", (16, 32, 64), 1.8),
        ("gmsh triangle", (16, 32, 64), 1.8),
        ("sloping quadrilateral", (16, 32, 64), 1.8),
        ("hexahedron", (8, 16, 32), 1.8),
        ("tetrahedron", (6, 12, 24), 1.5),
        ("gmsh tetrahedron", (6, 12, 24), 1.5),
    ],
)
def test_order_in_space(kind, counts, least, tmp_path, record_property):
    meshes = (unit_mesh(kind, count, tmp_path) for count in counts)
    if kind.startswith("sloping"):
        sizes, errors = zip(*map(sloping_error, meshes), strict=True)
    else:
        sizes, errors = zip(*(harmonic_error(m, dimension_of(kind)) for m in meshes), strict=True)
    print(f"{kind}: order {slope(sizes, errors):.2f}")
    assert slope(sizes, errors) >= least


@pytest.mark.filterwarnings("ignore:the base")
@pytest.mark.parametrize("cell", ["triangle", "tetrahedron"])
def test_flat_simplices_follow_the_seasons_as_a_column_does(cell):
    """With their temperatures at their centroids, these are over 1 K out."""

    def seasons(mesh, **place):
        case = pf.Case(
            mesh=mesh,
            materials={"silt": {"preset": "silt"}},
            initial={"temperature": -4.0},
            boundaries={"top": {"temperature": "-4 + 14*sin(2*pi*t/year)"}},
            time={"end": "1 yr", "step": "10 d"},
            output={"probes": {"p": place | {"depth": 0.5}}},
        )
        return pf.run(case).probes.p

    plan = {"x": 5.0} | ({"y": 3.0} if cell == "tetrahedron" else {})
    box = {"size": [8.0] * len(plan) + [4.0], "cells": [2] * len(plan) + [40], "cell": cell}
    gap = seasons({"box": box}, **plan) - seasons({"column": {"depth": 4.0, "cells": 160}})
    assert np.sqrt(np.mean(gap**2)) < 0.1
