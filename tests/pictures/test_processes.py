"""Flow, settlement and the surface, as pictures and reports show them."""

import re

import numpy as np
import pytest
import pyvista as pv

import pf_fem as pf
from helpers import DAY, SOIL, make_case, rock
from pf_fem.pictures import streamlines
from pf_fem.pictures.chapters import fields, flow, settlement, surface
from pf_fem.pictures.ground import Ground
from pf_fem.pictures.run import Run

ICY = SOIL | {"excess_ice": 0.3}
THAW = {"initial": {"temperature": -0.5}, "time": {"end": "400 d", "step": "100 d"}}


def test_streamlines_of_a_whirl_are_circles_in_the_plane_of_the_cut():
    grid = pv.ImageData(dimensions=(41, 2, 41), spacing=(0.05, 1, 0.05), origin=(-1, -0.5, -1))
    x, _, z = grid.cell_centers().points.T
    within = np.hypot(x, z)[:, None] < 0.8
    grid["air_flux"] = np.column_stack((-z, 0 * x, x)) * np.where(within, 1e-3, 1e-9)
    lines = streamlines.traced(grid, "air_flux", np.array([0, 0.2, 0]), np.array([0, -1.0, 0]))
    first, second = lines.points.reshape(-1, 2, 3).transpose(1, 0, 2)
    assert first[:, 1] == pytest.approx(0.2)
    assert 0.7 < np.hypot(first[:, 0], first[:, 2]).max() < 0.86  # None in the frozen ground.
    step, radial = second - first, first * (1, 0, 1)
    turning = np.cross(step, radial)[:, 1] / np.linalg.norm(step, axis=1) / np.hypot(*radial.T[::2])
    forwards, barbs = turning > 0.9, turning < -0.7  # An arrow's two barbs point back.
    assert (forwards | barbs).all() and forwards.sum() > 4 * barbs.sum() > 0


def test_seepage_under_a_tight_layer_has_its_head_and_its_balance():
    case = make_case(
        mesh={"box": {"size": [4.0, 2.0], "cells": [4, 4]}},
        materials={
            "tight": rock(2.0, depth=[0, 1]),
            "sand": SOIL | {"depth": [1, 2], "hydraulic_conductivity": 1e-5},
        },
        initial={"temperature": 5.0},
        boundaries={"left": {"head": 2.0}, "right": {"head": 0.0}},
        time={"end": "2 d", "step": "1 d"},
    )
    run = Run(pf.run(case))
    amounts = dict(list(flow.balance(run))[-1].rows)
    assert float(amounts["In through left (m³/m)"]) == pytest.approx(1e-5 * 0.5 * 2 * DAY)
    (item,) = fields.head(Ground(run))
    assert "follow the water" in item.caption and "Grey ground is tight" in item.caption
    paths = np.concatenate(item.figure.axes[0].collections[-2].get_segments())
    assert paths[:, 1].max() <= -1 + 1e-9 and np.ptp(paths[:, 0]) > 3.9


def test_the_surface_sinks_by_the_ice_that_has_melted():
    case = make_case(
        mesh={"box": {"size": [2.0, 0.2], "cells": [2, 4]}},
        materials={"icy": ICY},
        boundaries={"top": {"temperature": 20.0}},
        **THAW,
    )
    _, profile = settlement.settlement(Run(pf.run(case)))
    assert profile.figure.axes[0].lines[-1].get_ydata() == pytest.approx(0.3 * 0.2)
    assert "from 0.060 m to 0.060 m" in profile.caption


def test_a_small_sweep_has_a_column_for_each_member(tmp_path):
    case = make_case(
        parameters={"ice": 0.1},
        mesh={"column": {"depth": 2.0, "cells": 10}},
        materials={
            "icy": ICY | {"depth": [0, 0.2], "excess_ice": "ice"},
            "rock": rock(2.0, depth=[0.2, 2]),
        },
        boundaries={"top": {"temperature": 20.0}, "bottom": {"temperature": -20.0}},
        **THAW,
    )
    found = pf.sweep(case, tmp_path, vary={"parameters.ice": [0.1, 0.2, 0.4]}).to_xarray()
    page = (tmp_path / "report.html").read_text()
    rows = [re.findall(r"<t[dh][^>]*>([^<]*)</", row) for row in re.findall("<tr>.*", page)]
    assert ["Outcome", "ice = 0.1", "ice = 0.2", "ice = 0.4"] in rows
    assert ["Settlement (m)", "0.020", "0.040", "0.080"] in rows
    assert ["Deepest thaw (m)", *(f"{depth:.2f}" for depth in found["thaw_depth"][:, 0, 0])] in rows


def test_the_fluxes_of_a_surface_balance_in_its_table():
    balance = {"shortwave": 200.0, "longwave": 300.0, "wind": 3.0, "humidity": 70.0}
    top = {"air_temperature": 8.0, "energy_balance": balance | {"albedo": 0.25}}
    *_, table = surface.surface(Run(pf.run(make_case(boundaries={"top": top}))))
    _, skin, *fluxes = (float(text.replace("−", "-").replace("top", "0")) for text in table.rows[1])
    shortwave, longwave, sensible, latent, ground = fluxes
    assert shortwave == 150 and 0 < skin < 20
    assert shortwave + longwave == pytest.approx(sensible + latent + ground, abs=0.25)
