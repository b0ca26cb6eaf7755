"""Surface laws, the thermosyphon, axisymmetry, depth, and a script's own mesh."""

import numpy as np
import pytest
from mpi4py import MPI

import pf_fem as pf
from helpers import DAY, finish, hills, make_case, rock

FOREVER = {"end": 2e16, "step": 1e16}


def steady_surface(top, flux=0.0):
    boundaries = {"top": top, "bottom": {"heat_flux": flux}}
    output = {"probes": {"surface": {"depth": 0.0}}}
    case = make_case(
        materials={"rock": rock(2.0)}, boundaries=boundaries, time=FOREVER, output=output
    )
    return pf.run(case).probes["surface"].iloc[-1]


@pytest.mark.parametrize(("air", "surface"), [(-10.0, -6.0), (10.0, 15.0)])
def test_n_factors(air, surface):
    top = {"air_temperature": air, "n_factors": {"freezing": 0.6, "thawing": 1.5}}
    assert steady_surface(top) == pytest.approx(surface, abs=1e-12)


def test_a_thermosyphon_carries_heat_out_at_its_conductance():
    top = {"thermosyphon": {"air_temperature": -10.0, "conductance": 4.0}}
    assert steady_surface(top, flux=2.0) == pytest.approx(-9.5, abs=1e-8)


def test_a_thermosyphon_is_a_film_in_the_cold_and_insulation_in_the_warmth():
    air = "where(t <= 10*day, -20, 20)"
    one_way = {"thermosyphon": {"air_temperature": air, "conductance": 8.0}}
    switched = {"air_temperature": air, "transfer_coefficient": "where(t <= 10*day, 8, 0)"}
    mesh = {"box": {"size": [1.0, 1.0], "cells": [5, 5], "cell": "triangle"}}
    ours, expected = (
        pf.run(make_case(mesh=mesh, boundaries={"top": top})) for top in (one_way, switched)
    )
    np.testing.assert_allclose(
        ours.fields()["temperature"], expected.fields()["temperature"], atol=1e-5
    )
    heat = ours.history["boundary_heat:top"].diff()
    assert (heat[1:11] < 0).all()
    assert (heat[11:] == 0).all()


def cylinder_error(cell, count):
    mesh = {"box": {"size": [1.0, 1.0], "cells": [count] * 2, "cell": cell}, "axisymmetric": True}
    materials, boundaries = {"rock": rock(2.0, heat_source=8.0)}, {"right": {"temperature": 0.0}}
    cells = finish(
        make_case(mesh=mesh, materials=materials, boundaries=boundaries, time=FOREVER)
    ).to_frame()
    assert cells.volume.sum() == pytest.approx(np.pi)
    return np.abs(cells.temperature - (1 - cells.x**2)).max()


@pytest.mark.parametrize(("cell", "count"), [("quadrilateral", 32), ("triangle", 40)])
def test_a_heated_cylinder_has_its_parabola(cell, count):
    """On triangles the worst cell is the one in the corner of the axis and the top."""
    coarse, fine = (cylinder_error(cell, n) for n in (count, 2 * count))
    assert coarse < 5e-4
    assert fine < 0.3 * coarse


def test_hourly_forcing_keeps_its_mean_over_daily_steps(tmp_path):
    hours = np.arange(20 * 24 + 1)
    flux = (
        5
        + 100 * np.cos(2 * np.pi * hours / 24)
        + np.random.default_rng(0).normal(0, 20, hours.size)
    )
    np.savetxt(
        tmp_path / "flux.csv", np.c_[hours, flux], delimiter=",", header="hour,flux", comments=""
    )
    series = {"file": tmp_path / "flux.csv", "column": "flux", "time": "hour", "time_unit": "h"}
    summary = pf.run(make_case(boundaries={"top": {"heat_flux": series}})).summary
    assert summary["energy"]["stored"] == pytest.approx(np.trapezoid(flux) * 3600, rel=1e-7)


def test_a_flux_that_is_infinite_at_the_start_is_never_read_there():
    case = make_case(boundaries={"top": {"heat_flux": "1e3 / sqrt(t)"}})
    expected = np.sum(1e3 * DAY / np.sqrt(DAY * np.arange(1, 21)))
    assert pf.run(case).summary["energy"]["stored"] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("dimension", [2, 3])
def test_depth_and_probes_follow_the_terrain(dimension, tmp_path):
    place = {"x": 0.33, "y": 0.71} if dimension == 3 else {"x": 0.33}
    case = make_case(
        mesh=hills(tmp_path, dimension, 24, cells=50),
        materials={"rock": rock(2.0)},
        initial={"temperature": "10 * depth"},
        boundaries={"top": {"temperature": "10 * depth"}},
        time={"end": 1.0, "step": 1.0},
        output={"probes": {"top": place | {"depth": 0.0}, "in": place | {"depth": 0.237}}},
    )
    cells = pf.Simulation(case).to_frame()
    np.testing.assert_allclose(
        cells.depth.to_numpy().reshape(-1, 50) - (np.arange(50) + 0.5) / 50, 0, atol=1e-12
    )
    probes = pf.run(case).probes
    assert probes["top"][0] == 0
    assert probes["in"][0] == pytest.approx(2.37, abs=0.03)


def test_a_script_passes_its_own_mesh_and_tags():
    from dolfinx import fem, mesh

    own = mesh.create_unit_square(MPI.COMM_SELF, 6, 6)
    cells = np.arange(72, dtype=np.int32)
    cell_tags = mesh.meshtags(
        own, 2, cells, np.where(mesh.compute_midpoints(own, 2, cells)[:, 0] < 0.5, 1, 2)
    )
    east = mesh.locate_entities_boundary(own, 1, lambda x: np.isclose(x[0], 1))
    tagged = pf.TaggedMesh(
        mesh=own,
        cell_tags=cell_tags,
        facet_tags=mesh.meshtags(own, 1, east, 7),
        regions={"west": 1},
        boundaries={"east": 7},
    )
    tables = {
        "mesh": tagged,
        "materials": {"a": rock(1.0, region="west"), "b": rock(4.0, region=2)},
    }
    boundaries = {"left": {"temperature": 0.0}, "east": {"heat_flux": lambda x, t: 1 + 0 * x[1]}}
    case = make_case(**tables, boundaries=boundaries, time=FOREVER)
    *_, state = pf.Simulation(case)
    assert isinstance(state.temperature, fem.Function)
    assert isinstance(state.liquid_fraction, fem.Function)
    x = state.temperature.function_space.tabulate_dof_coordinates()[:, 0]
    np.testing.assert_allclose(state.temperature.x.array, np.minimum(x, 0.375 + x / 4), atol=1e-10)
    assert pf.run(case).fields()["temperature"].max() == pytest.approx(
        state.temperature.x.array.max()
    )

    twice = make_case(**tables, boundaries={"right": {"temperature": 0.0}, "7": {"heat_flux": 1.0}})
    with pytest.raises(
        pf.InputError, match=r"boundaries\.7: shares the facet .* with boundaries\.right"
    ):
        pf.Simulation(twice)
