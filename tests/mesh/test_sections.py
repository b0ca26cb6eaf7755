"""Sections: the drawing, its cells, and runs on them."""

import math
import signal

import numpy as np
import pytest
import shapely
from matplotlib.image import imread

import pf_fem as pf
from helpers import make_case, rock
from pf_fem.mesh.sections import meshing
from pf_fem.mesh.sections.drawing import draw
from pf_fem.readers.meshes.quality import check_cells
from pf_fem.results.case_copy import recall_section


def polygon(*corners):
    return {"polygon": corners}


def box(left, right, bottom, top):
    return polygon([left, bottom], [right, bottom], [right, top], [left, top])


def pipe(x, y, radius):
    return {"centre": [x, y], "radius": radius}


GROUND, FILL = box(-10, 10, -8, 0), polygon([-6, 0], [-3, 1], [3, 1], [6, 0])
AROUND_A_CAVE = {
    "roof": box(0, 10, -2, 0),
    "floor": box(0, 10, -8, -3),
    "west": box(0, 4, -3, -2),
    "east": box(6, 10, -3, -2),
}
AROUND = [0, 1, 3, 2]
STEADY = {"initial": {"temperature": "steady"}, "time": {"end": "1 s", "step": "1 s"}}


def watts(result, name):
    return result.history[f"boundary_power:{name}"].iloc[-1]


@pytest.mark.parametrize(("radius", "depth", "half"), [(0.05, 1, False), (0.6, 1, True)])
def test_a_buried_pipe_has_the_exact_shape_factor(radius, depth, half):
    section = {
        "regions": {"ground": box(0 if half else -30, 30, -40, 0)},
        "pipes": {"main": pipe(0, -depth, radius)},
    }
    conditions = {"top": {"temperature": 1.0}, "main": {"temperature": 2.0}}
    case = make_case(
        mesh={"section": section}, materials={"rock": rock(1.0)}, boundaries=conditions, **STEADY
    )
    exact = 2 * math.pi / math.acosh(depth / radius) / (1 + half)
    assert watts(pf.run(case), "main") == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("shape", ["axisymmetric", "extruded"])
def test_a_board_of_3_mm_conducts_in_series_with_the_ground(shape):
    section = {
        "regions": {"ground": box(0, 4, -3, 0), "board": box(0, 4, -1.003, -1)},
        "extrude": {"length": 5.0, "cells": 2} if shape == "extruded" else None,
        "refine": 0.5,
    }
    materials = {"ground": rock(2.0, region="ground"), "board": rock(0.03, region="board")}
    conditions = {"top": {"temperature": 1.0}, "bottom": {"temperature": 2.0}}
    mesh = {"section": section, "axisymmetric": shape == "axisymmetric"}
    result = pf.run(make_case(mesh=mesh, materials=materials, boundaries=conditions, **STEADY))
    area = 4 * 5 if shape == "extruded" else math.pi * 4**2
    assert watts(result, "bottom") == pytest.approx(area / (2.997 / 2 + 0.1), rel=1e-5)


def test_awkward_drawings_give_sound_cells_of_the_right_area_and_length():
    # The board's corners miss the slopes by a fraction of a millimetre, and pipes cut edges.
    section = pf.Section(
        regions={
            "ground": GROUND,
            "fill": FILL,
            "board": polygon([-5, 0.333], [5, 0.333], [4.9, 0.367], [-4.9, 0.367]),
            "sheet": polygon([8, 0], [8.002, 0], [8.502, -3], [8.5, -3]),
            "gone": box(-2, 2, 0.7, 0.7),
        },
        boundaries={
            "tundra": {"line": [[[-10, 0], [-6, 0]], [[6, 0], [10, 0]]]},
            "mat": {"line": [[-1, 0], [2.5, 0]]},
        },
        pipes={"half": pipe(-10, -1, 0.05), "astride": pipe(-2, 0.01, 0.04)},
    )
    mesh = meshing.section_mesh(section)
    check_cells(mesh, None)
    areas = shapely.area(shapely.polygons(mesh.points[mesh.cells[:, AROUND]]))
    area = {region.name: areas[region.members].sum() for region in mesh.regions}
    assert areas.sum() == pytest.approx(169 - math.pi * (0.05**2 / 2 + 0.04**2), abs=2e-3)
    assert area["board"] == pytest.approx(9.9 * 0.034, rel=0.02)
    assert area["sheet"] == pytest.approx(0.006)
    assert area["gone"] == 0
    assert mesh.notes == ["Region gone has no thickness, so it is left out."]
    length = {
        one.name: shapely.length(shapely.linestrings(mesh.points[one.members])).sum()
        for one in mesh.boundaries
    }
    exact = {"tundra": 8, "mat": 3.5, "half": math.pi * 0.05, "astride": 2 * math.pi * 0.04}
    assert length == pytest.approx(exact, rel=1e-4)


def test_cells_are_few_and_thin_at_each_surface_that_may_lie_open():
    pit = polygon([-20, 0], [-19, -5], [-15, -5], [-14, 0])
    regions = {"ground": box(-25, 25, -20, 0), "fill": FILL, "pit": pit}
    mesh = meshing.section_mesh(pf.Section(regions=regions))
    corners = mesh.points[mesh.cells[:, AROUND]]
    cells, heights = shapely.polygons(corners), np.ptp(corners[..., 1], axis=1)
    for x, y in (20, -0.01), (0, 0.99), (0, -0.01), (-17, -5.01):
        assert heights[shapely.intersects_xy(cells, x, y)].max() < 0.08
    assert heights.max() > 2.5
    assert len(cells) < 5000


def test_level_ground_freezes_and_thaws_as_a_column_of_the_same_cells_does():
    """Flat triangles would not: they store heat too slowly, and overshoot."""
    seasons = {"top": {"temperature": "-4 + 15*sin(2*pi*t/year)"}}
    common = {"boundaries": seasons, "time": {"end": "1 yr", "step": "10 d"}}
    meshes = (
        {"section": {"regions": {"ground": box(0, 20, -10, 0)}}},
        {"column": {"depth": 10.0, "top_cell": 0.06, "growth": 1.3}},
    )
    section, column = (pf.run(make_case(mesh=mesh, **common)) for mesh in meshes)
    heat = column.history["boundary_heat:top"]
    assert np.abs(section.history["boundary_heat:top"] / 20 - heat).max() < 0.02 * np.ptp(heat)
    assert section.summary["overshoot"] < 0.01


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"regions": AROUND_A_CAVE}, r"regions: leave a gap at \(5, -2.5\)"),
        ({"regions": {"a": GROUND, "b": box(-1, 1, 0.01, 1)}}, r"gap of 0.01 m at \(-?1, 0.005\)"),
        (
            {"regions": {"a": GROUND, "b": polygon([0, 0], [2, 0], [6, 0.02], [3, 1])}},
            r"leave a gap at \(\d",
        ),
        (
            {"regions": {"a": polygon([0, 0], [10, 0], [0, -5], [10, -5])}},
            r"regions.a.polygon: crosses itself at \(5, -2.5\)",
        ),
        ({"regions": {"a": box(0, 1, 0, 0)}}, "none has any area"),
        (
            {"boundaries": {"road": {"line": [[-3, 0.1], [3, 0.1]]}}},
            r"boundaries.road.line: lies on no edge at \(0, 0.1\); the nearest is at \(0, 0\)",
        ),
        ({"boundaries": {"road": {"line": [[0, 0], [14, 0]]}}}, r"no edge at \(12"),
        ({"pipes": {"p": pipe(0, 1, 0.1)}}, r"pipes.p: lies outside the ground, at \(0, 1\)"),
        ({"pipes": {"p": pipe(0, -1, 0.1), "q": pipe(0.15, -1, 0.1)}}, "runs into pipes.q"),
        ({"pipes": {"p": pipe(0, -4, 5.0)}}, "pipes: leave the ground in separate pieces"),
        ({"size": 0.001}, "sizes are in metres"),
    ],
)
def test_a_faulty_drawing_is_refused_with_the_place(keys, complaint):
    with pytest.raises(pf.InputError, match=complaint):
        meshing.section_mesh(pf.Section(**{"regions": {"a": GROUND}} | keys))


def test_a_lined_hollow_is_meant_and_a_hidden_region_is_doubted():
    lining = {"cave": {"line": [[4, -2], [6, -2], [6, -3], [4, -3], [4, -2]]}}
    drawing = draw(pf.Section(regions=AROUND_A_CAVE, boundaries=lining))
    assert shapely.area(drawing.faces).sum() == pytest.approx(78)
    (doubt,) = draw(pf.Section(regions={"board": box(-1, 1, -1, -0.9), "all": GROUND})).doubts
    assert "board holds no cell, because later regions cover it" in doubt


def small_case(**changes):
    regions = {"ground": box(0, 2, -2, 0), "board": box(0.5, 1.5, -0.5, "board - 0.5")}
    return make_case(
        parameters={"board": 0.0},
        mesh={"section": {"regions": regions, "top_cell": 0.2, "size": 0.5}},
        materials={"ground": rock(2.0, region="ground"), "board": rock(0.03, region="board")},
        output={"probes": {"p": {"x": 1.0, "depth": 0.8}}},
        time={"end": "4 d", "step": "1 d"},
    ).replace(changes)


def test_a_result_keeps_its_mesh_and_runs_again(tmp_path, monkeypatch):
    whole = pf.run(small_case())
    assert not whole.summary["warnings"]
    pf.run(small_case(**{"time.end": "2 d"}), tmp_path)

    monkeypatch.setattr(meshing, "_meshes", {})
    monkeypatch.setattr(meshing, "in_child", lambda *_: pytest.fail("The saved mesh must serve."))
    saved = pf.Case.from_file(tmp_path / "case.toml", {"time.end": "4 d"})
    recall_section(saved, tmp_path)
    np.testing.assert_array_equal(pf.run(saved, tmp_path, resume=True).probes, whole.probes)

    recall_section(thicker := saved.replace({"parameters.board": 0.1}), tmp_path)
    with pytest.raises(pytest.fail.Exception):
        meshing.section_mesh(thicker.mesh.section)


def test_meshing_repeats_and_leaves_the_script_alone(capfd, monkeypatch):
    import gmsh

    section = small_case().mesh.section
    first, handler = meshing.section_mesh(section), signal.getsignal(signal.SIGINT)
    monkeypatch.setattr(meshing, "_meshes", {})
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.model.add("mine")
        gmsh.option.setNumber("Mesh.MeshSizeFactor", 0.3)
        second = meshing.section_mesh(section)
        assert gmsh.model.getCurrent() == "mine"
    finally:
        gmsh.finalize()
    np.testing.assert_array_equal(first.points, second.points)
    np.testing.assert_array_equal(first.cells, second.cells)
    assert signal.getsignal(signal.SIGINT) is handler
    assert capfd.readouterr() == ("", "")


def test_check_draws_it(tmp_path):
    assert "Region board has no thickness" in pf.check(small_case(), tmp_path / "mesh.png")
    assert np.mean(np.ptp(imread(tmp_path / "mesh.png")[..., :3], axis=2) > 0.1) > 0.2
