"""The fronts against Neumann's solution, and the other columns of the history and of the years."""

import numpy as np
import pytest

import pf_fem as pf
from helpers import DAY, ROOT, SOIL, make_case, rock

SHARP = {
    "water_content": 0.4,
    "heat_capacity": {"frozen": 2e6, "thawed": 3e6},
    "conductivity": {"frozen": 2.0, "thawed": 1.2},
    "freezing_curve": {"type": "linear", "width": 1e-3},
}
THAW = "thaw-depth-sticks-to-cells"


def fault(name, overrides=None):
    return pf.run(pf.Case.from_file(ROOT / f"tests/faults/setup/{name}/case.toml", overrides))


def neumann(surface, initial):
    return pf.verification.Neumann(
        surface_temperature=surface,
        initial_temperature=initial,
        frozen_conductivity=2.0,
        thawed_conductivity=1.2,
        frozen_heat_capacity=2e6,
        thawed_heat_capacity=3e6,
        latent_heat=0.4 * 334e6,
    ).front


@pytest.mark.parametrize("initial", [-2.0, -0.001])
def test_the_thaw_passes_through_cells_of_12_cm_at_neumanns_pace(initial):
    result, front = fault(THAW, {"initial.temperature": initial}), neumann(10, initial)
    exact = front(result.history["time"])
    for name in ("thaw_depth", "ice_table"):
        found = result.history[f"{name}:column"]
        np.testing.assert_allclose(found, exact, rtol=0, atol=0.015)
        assert (np.diff(found) / np.diff(exact)).min() > 0.5
        assert result.annual[name].item() == pytest.approx(found.iloc[-1], abs=1e-3)


@pytest.mark.parametrize("x", [0.01, 0.13, 0.2])
def test_on_triangles_it_is_within_a_third_of_a_cell(x):
    box = {"size": [0.4, 6.0], "cells": [4, 60], "cell": "triangle"}
    history = fault(THAW, {"mesh": {"box": box}, "output.lines.a.x": x}).history[5:]
    for found in (history["thaw_depth:a"], history["ice_table:a"]):
        np.testing.assert_allclose(found, neumann(10, -2)(history["time"]), rtol=0, atol=0.033)
        assert np.diff(found).min() > 0


@pytest.mark.parametrize(
    "material",
    [
        {"preset": "clay"},
        {"preset": "peat"},
        SOIL,
        SHARP | {"freezing_curve": {"type": "linear", "width": 0.3}},
    ],
)
def test_wider_curves_follow_the_isotherm_of_a_fine_mesh(material):
    soil = {"materials.soil": material}
    fine = fault(THAW, soil | {"mesh.column": {"depth": 10, "top_cell": 0.002, "growth": 1.005}})
    profiles = fine.to_xarray("column")
    exact = [pf.diagnostics.thaw_depth(profiles.depth, row) for row in profiles.temperature]
    found = fault(THAW, soil).history["thaw_depth:column"]
    np.testing.assert_allclose(found, exact, rtol=0, atol=0.025)
    assert (np.diff(found) / np.diff(fine.history["thaw_depth:column"])).min() > 0.5


def test_under_dry_fill_the_ice_table_waits_for_the_thaw():
    layers = {"fill": rock(1.0, depth=[0, 0.5]), "soil": SHARP | {"depth": [0.5, 10]}}
    history = fault(THAW, {"materials": layers}).history
    thaw, table = history["thaw_depth:column"], history["ice_table:column"]
    assert thaw[1] < 0.5
    assert np.diff(thaw).min() > 0
    for found in (table, np.maximum(thaw, 0.5)):  # The cells there are 7 to 11 cm high.
        np.testing.assert_allclose(found, 10 - history["ice_volume"] / 0.4, atol=0.007)


def test_saline_ground_melts_below_zero_and_stays_permafrost():
    result = fault(
        "saline-thaw-not-reported",
        {"time.end": "400 d", "mesh.column": {"depth": 30, "cells": 1500}},
    )
    history = result.history.set_index("time")
    assert history["ice_table:column"][100 * DAY] == pytest.approx(0.430, abs=0.004)
    assert (history["thaw_depth:column"] == 0).all()
    year = result.annual.iloc[0]
    assert year["permafrost_table"] == 0
    assert year["ice_table"] == pytest.approx(neumann(1.5, -2)(365.25 * DAY), abs=0.004)


@pytest.mark.parametrize("point", [0.0, -2.0])
def test_frost_enters_ground_that_lies_at_its_freezing_point(point):
    changes = {"initial.temperature": point, "boundaries.top.temperature": point - 10}
    changes["materials.soil.freezing_curve.freezing_point"] = point
    result = fault("frost-depth-from-zero", changes)
    assert result.annual["frost_depth"].item() == pytest.approx(1.570, abs=0.004)
    assert result.history["ice_volume"].iloc[-1] == pytest.approx(0.4 * 1.570, abs=0.001)


def test_a_talik_within_permafrost_counts():
    depth, temperature = [0, 1, 3, 4, 6, 12, 14], [-3, -1, 1, 1, -1, -1, 1]
    assert pf.diagnostics.talik_thickness(depth, temperature) == pytest.approx(3)
    case = make_case(
        mesh={"column": {"depth": 14.0, "cells": 140}},
        materials={"still": rock(1e-9, latent_heat=1.0)},
        initial={"temperature": {"depth": depth, "value": temperature}},
        boundaries={},
        time={"end": "1 yr", "step": "0.25 yr"},
    )
    year = pf.run(case).annual.iloc[0]
    found = year[["talik_thickness", "permafrost_table", "permafrost_base"]].tolist()
    assert found == pytest.approx([3, 0, 13], abs=1e-4)


def test_a_year_from_july_holds_a_whole_southern_summer(tmp_path):
    def southern(**output):
        return make_case(
            mesh={"column": {"depth": 20.0, "top_cell": 0.05, "growth": 1.2}},
            initial={"temperature": -4.0},
            boundaries={"top": {"temperature": "-4 - (12 - 2*t/year)*cos(2*pi*t/year)"}},
            time={"start": "2019-07-01", "end": "2021-09-01", "step": "2 d"},
            output=output,
        )

    result = pf.run(southern(year_start="July"), tmp_path)
    assert list(result.annual["year"]) == [2019, 2020, 2021]
    assert list(result.annual["days"]) == [366, 365, 62]
    thaw = result.history.set_index("date")["thaw_depth:column"]
    summers = [thaw[f"{year}-07-01" : f"{year + 1}-06-30"].max() for year in (2019, 2020)]
    np.testing.assert_allclose(result.annual["thaw_depth"][:2], summers, rtol=0.02)
    assert (result.annual["thaw_depth"][:2] >= summers).all()
    with pytest.raises(pf.InputError, match="year_start was 7"):
        pf.run(southern(), tmp_path, resume=True)
    with pytest.raises(pf.InputError, match="is not a month"):
        southern(year_start=13)
    with pytest.raises(pf.InputError, match=r"year_start: needs time\.start"):
        pf.check(make_case(output={"year_start": 7}))


def test_power_snow_ice_and_the_coldest_cell():
    snow = {"depth": "0.1*x*t/day", "conductivity": 0.3}
    case = make_case(
        mesh={"box": {"size": [3.0, 2.0], "cells": [3, 8]}},
        materials={"soil": SOIL | {"depth": [0, 1]}, "rock": rock(2.0, depth=[1, 2])},
        boundaries={
            "top": {"air_temperature": -20.0, "snow": snow},
            "bottom": {"heat_flux": "t/day"},
        },
        time={"start": "2024-02-28", "end": "3.5 d", "step": "1 d"},
    )
    result = pf.run(case)
    history, cells, days = result.history, result.fields(), np.array([0, 1, 2, 3, 3.5])
    np.testing.assert_allclose(history["boundary_power:bottom"], 3 * days)
    np.testing.assert_allclose(history["snow_depth:top"], 0.15 * days)
    assert list(history["date"]) == list(result.probes["date"])
    assert history["coldest"].iloc[-1] == cells["temperature"].min()
    ice = 0.25 * 0.4 * (1 - cells["liquid_fraction"][cells["depth"] < 1]).sum()
    assert history["ice_volume"].iloc[-1] == pytest.approx(ice)

    dataset = result.to_xarray()
    units = {"boundary_power": "W m-1", "snow_depth": "m", "ice_volume": "m2", "coldest": "degC"}
    assert {name: dataset[name].attrs["units"] for name in units} == units
    np.testing.assert_allclose(dataset["snow_depth"].sel(boundary="top"), 0.15 * days)
