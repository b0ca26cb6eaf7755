"""Starting from the final state of another run."""

import shutil

import numpy as np
import pytest

import pf_fem as pf
from helpers import (
    CLOSURES,
    MESH_KINDS,
    ROOT,
    SOIL,
    about_the_case,
    command,
    dimension_of,
    make_case,
    rock,
    unit_mesh,
    write_case,
)

INSTANT = {"end": 1e-6, "step": 1e-6}
ROCK = {"rock": rock(2.0)}
HYSTERETIC = SOIL | {"closure": CLOSURES["hysteresis"]}


def holding(folder, mesh, temperature, materials=ROCK, **initial):
    """A finished run whose state is what it started from."""
    initial["temperature"] = temperature
    case = make_case(mesh=mesh, materials=materials, initial=initial, boundaries={}, time=INSTANT)
    return pf.run(case, folder / "before").folder


def started(result, mesh, materials=ROCK):
    tables = {"initial": {"result": result}, "boundaries": {}, "time": INSTANT}
    return pf.Simulation(make_case(mesh=mesh, materials=materials, **tables)).to_frame()


def fault(name, tmp_path):
    folder = shutil.copytree(ROOT / "tests/faults/setup" / name, tmp_path / name)
    pf.run(pf.Case.from_file(folder / "before.toml"), folder / "before.out")
    return pf.run(pf.Case.from_file(folder / "case.toml")).probes


def test_a_new_material_starts_in_equilibrium(tmp_path):
    probes = fault("new-material-on-old-state", tmp_path)
    np.testing.assert_allclose(probes["p"], -2.0, atol=1e-9)
    np.testing.assert_allclose(probes["p_liquid_fraction"], 0.34664, atol=5e-6)


def test_a_column_starts_a_section(tmp_path):
    np.testing.assert_allclose(fault("state-on-another-mesh", tmp_path)["p"], -3.0, atol=1e-6)


@pytest.mark.parametrize("cells", [8, 12])
def test_the_liquid_fraction_carries_over_where_the_water_freezes_alike(tmp_path, cells):
    column = {"column": {"depth": 4.0, "cells": 8}}
    layers = {"a": HYSTERETIC | {"depth": [0, 3]}, "b": SOIL | {"depth": [3, 4]}}
    before = holding(
        tmp_path, column, -2.0, layers, liquid_fraction="where(depth < 3, 0.2, exp(-4))"
    )
    layers = {
        "a": HYSTERETIC | {"depth": [0, 1], "water_content": 0.3},
        "renamed": HYSTERETIC | {"depth": [1, 4], "conductivity": 1.0},
    }
    found = started(before, {"column": {"depth": 4.0, "cells": cells}}, layers)
    expected = np.where(found.depth.between(1, 3), 0.2, np.exp(-4))
    np.testing.assert_allclose(found.liquid_fraction, expected, atol=1e-9)


@pytest.mark.parametrize("kind", [kind for kind in MESH_KINDS if "gmsh quad" not in kind])
def test_a_linear_field_survives_a_finer_mesh(kind, tmp_path):
    flat = dimension_of(kind) == 1
    before = holding(tmp_path, unit_mesh(kind, 4, tmp_path), "2*z" if flat else "3*x + 2*z")
    finer = unit_mesh(kind, 7, tmp_path)
    found = started(before, finer)
    exact = 2 * found[list("zyz")[dimension_of(kind) - 1]] + (0 if flat else 3 * found.x)
    # Finer terrain rises above the coarse one in places, and a skew cell's centre is not quite
    # the mean of its corners.
    inside = found.depth > (0.1 if "sloping" in kind else 0)
    tolerance = 0.02 if kind == "sloping hexahedron" else 1e-8
    np.testing.assert_allclose(found.temperature[inside], exact[inside], atol=tolerance)


@pytest.mark.parametrize("kind", ["interval", "triangle"])
def test_interpolation_is_second_order_and_a_step_does_not_overshoot(kind, tmp_path):
    errors, target = [], unit_mesh(kind, 37, tmp_path)
    for cells in (8, 32):
        before = holding(tmp_path / str(cells), unit_mesh(kind, cells, tmp_path), "exp(-2*depth)")
        found = started(before, target)
        errors.append(np.abs(found.temperature - np.exp(-2 * found.depth)).mean())
    assert np.log(errors[0] / errors[1]) / np.log(4) > 1.8
    before = holding(tmp_path, unit_mesh(kind, 8, tmp_path), "where(depth < 0.5, 4, -1)")
    assert started(before, target).temperature.between(-1 - 1e-9, 4 + 1e-9).all()


def test_the_kink_at_a_board_stays_sharp(tmp_path):
    layers = {"board": rock(0.04, depth=[0, 0.5]), "rock": rock(2.0, depth=[0.5, 2])}
    profile = {"depth": [0, 0.5, 2], "value": [10, -2, -2.72]}
    before = holding(tmp_path, {"column": {"depth": 2.0, "cells": 8}}, profile, layers)
    found = started(before, {"box": {"size": [1.0, 2.0], "cells": [1, 40]}}, layers)
    np.testing.assert_allclose(found.temperature, np.interp(found.depth, *profile.values()))


@pytest.mark.parametrize("names", [("peat", "silt"), ("upper", "lower")])
@pytest.mark.parametrize("mesh", ["embankment", "building"])
def test_a_column_lies_under_the_natural_surface_and_fill_takes_its_top(tmp_path, mesh, names):
    layers = {names[0]: rock(1.0, depth=[0, 1]), names[1]: rock(1.1, depth=[1, 20])}
    before = holding(tmp_path, {"column": {"depth": 20.0, "cells": 20}}, "-6 + 0.25*depth", layers)
    regions = ("fill", "board", "peat", "silt") if mesh == "embankment" else ("pad", "silt")
    materials = {region: rock(2.0, region=region) for region in regions}
    if mesh == "building":
        materials["silt"]["conductivity"] = 1.1  # Known by its properties, whatever its name.
    found = started(before, {"file": str(ROOT / f"meshes/{mesh}.msh")}, materials)
    height = found["y" if mesh == "embankment" else "z"].clip(upper=0)
    # The top layer is one cell, which has no slope of its own.
    exact = np.where(height > -1, -6 + 0.125, -6 - 0.25 * height)
    np.testing.assert_allclose(found.temperature, exact, atol=1e-8)


def test_a_column_follows_terrain_and_warns_where_it_is_too_short(tmp_path):
    before = holding(tmp_path, {"column": {"depth": 0.8, "cells": 4}}, "-5 + depth")
    with pytest.warns(pf.InputWarning, match="below the mesh of that run"):
        found = started(before, unit_mesh("sloping hexahedron", 5, tmp_path))
    np.testing.assert_allclose(found.temperature, -5 + found.depth.clip(upper=0.8))


@pytest.mark.parametrize("axisymmetric", [False, True])
def test_a_section_starts_a_block_but_no_column(tmp_path, axisymmetric):
    section = {"box": {"size": [2.0, 1.0], "cells": [4, 4]}, "axisymmetric": axisymmetric}
    before = holding(tmp_path, section, "2*x - depth")
    found = started(before, {"box": {"size": [1.2, 1.2, 1.0], "cells": [3, 3, 4]}})
    x = np.hypot(found.x, found.y) if axisymmetric else found.x
    np.testing.assert_allclose(found.temperature, 2 * x - found.depth)
    with pytest.raises(pf.InputError, match="is in 2D, and cannot start a mesh in 1D"):
        started(before, {"column": {"depth": 1.0, "cells": 4}})


def test_a_mesh_elsewhere_is_refused(tmp_path):
    before = holding(tmp_path, {"box": {"size": [1.0, 1.0], "cells": [2, 2]}}, 1.0)
    (tmp_path / "far.csv").write_text("distance,elevation\n500,80\n510,81\n")
    with pytest.raises(pf.InputError, match="nowhere meets"):
        started(before, {"terrain": {"file": tmp_path / "far.csv", "depth": 2.0, "cells": 2}})


def test_a_result_of_format_1_starts_other_runs():
    old = pf.Result(ROOT / "tests/fixtures/format_1/result")
    case, cells = pf.Case.from_file(old.folder / "case.toml"), old.fields()
    same = started(old.folder, case.mesh, case.materials)
    np.testing.assert_array_equal(same.liquid_fraction, cells["liquid_fraction"])
    finer = started(old.folder, {"box": {"size": [1.0, 3.0], "cells": [6, 18]}}, case.materials)
    for name in ("temperature", "liquid_fraction"):
        assert finer[name].mean() == pytest.approx(cells[name].mean(), rel=0.02)


@pytest.mark.filterwarnings("ignore:.*below the mesh")
def test_two_ranks_start_and_record_as_one_does(tmp_path):
    soil = {"soil": HYSTERETIC}
    column = pf.run(make_case(materials=soil), tmp_path / "column").folder
    regions = {"soil": ["peat", "silt"], "fill": ["fill", "board"]}
    tables = {
        "materials": {name: HYSTERETIC | {"region": region} for name, region in regions.items()},
        "mesh": {"file": str(ROOT / "meshes/embankment.msh")},
        "boundaries": {
            "top": {"air_temperature": 9.0, "snow": {"depth": "0.001*abs(x)", "conductivity": 0.3}}
        },
        "time": {"end": "2 d", "step": "1 d"},
        "output": {"lines": {"a": {"x": 12.0}}},
    }
    tables["materials"]["fill"]["water_content"] = 0.1
    box = {"box": {"size": [9.0, 3.0], "cells": [9, 9], "cell": "triangle"}}
    cases = [
        write_case(tmp_path, "a.toml", initial={"result": str(column)}, **tables),
        write_case(tmp_path, "b.toml", initial={"result": "a.toml.out"}, mesh=box, materials=soil),
    ]
    script = (
        "import sys, pf_fem as pf\nfor f in sys.argv[1:]: pf.run(pf.Case.from_file(f), f + '.out')"
    )
    command(*cases, program=("-c", script), ranks=2)
    for case in cases:
        one, two = pf.run(pf.Case.from_file(case)), pf.Result(f"{case}.out")
        assert about_the_case(one) == about_the_case(two)
        for name in ("temperature", "liquid_fraction"):
            np.testing.assert_allclose(two.fields(0)[name], one.fields(0)[name], atol=1e-9)
        columns = one.history.filter(regex="ice_|snow|coldest|thaw_depth|power").columns
        np.testing.assert_allclose(two.history[columns], one.history[columns], 1e-4, 1e-4)
