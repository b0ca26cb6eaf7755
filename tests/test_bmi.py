"""The Basic Model Interface: it passes bmi-tester, and gives what an ordinary run gives."""

import re
from datetime import datetime

import numpy as np
import pytest
from bmi_tester.api import WITH_GIMLI_UNITS
from standard_names.standardname import is_valid_name

import pf_fem as pf
from helpers import CLOSURES, DAY, SOIL, make_case, rock, start, wait, write_case
from pf_fem.runs.coupling import UNITS

AIR, SNOW = "land_surface_air__temperature", "snowpack__depth"
FLUX = "land_surface_soil_conduction__heat_energy_flux"
DAYS = np.arange(732.0)
WEATHER = {
    AIR: -7 - 18 * np.cos(2 * np.pi * DAYS / 365) + 3 * np.sin(DAYS),
    SNOW: 0.3 * np.cos(2 * np.pi * DAYS / 365).clip(0),
}


def site(air, snow):
    return {
        "mesh": {"column": {"depth": 12.0, "top_cell": 0.05, "growth": 1.2}},
        "materials": {
            "peat": SOIL | {"depth": [0, 0.3], "water_content": 0.7},
            "silt": SOIL | {"depth": [0.3, 12], "closure": CLOSURES["hysteresis"]},
        },
        "boundaries": {
            "top": {"air_temperature": air, "snow": {"depth": snow, "conductivity": 0.25}},
            "bottom": {"heat_flux": 0.05},
        },
        "initial": {"temperature": -5.0},
        "time": {"start": datetime(2020, 1, 1), "end": "731 d", "step": "1 d"},
        "solver": {"tolerance": 1e-9},
    }


def initialized(**tables):
    model = pf.Bmi()
    model.initialize(make_case(**tables))
    return model


def test_bmi_tester_passes(tmp_path):
    assert WITH_GIMLI_UNITS, "without gimli.units the tester skips its checks of units"
    write_case(tmp_path, **site(-5.0, 0.1))
    arguments = "pf_fem.runs.bmi:Bmi", "--root-dir", ".", "--config-file", "input.toml"
    # The tester's own conftest.py lies above its tests, where pytest 8 no longer looks.
    options = {"PYTEST_ADDOPTS": "--confcutdir=/ -p no:cacheprovider"}
    program = "-c", "import sys, bmi_tester.main as m; sys.exit(m.main())"
    done = wait(start(*arguments, program=program, cwd=tmp_path, env=options))
    assert done.returncode == 0, done.stdout + done.stderr
    stages = re.findall(r"(\d+) passed", done.stdout)
    assert len(stages) == 4
    assert sum(map(int, stages)) > 100
    assert all(map(is_valid_name, UNITS))


def test_a_coupler_gets_what_a_run_with_the_same_series_gives(tmp_path):
    series = [pf.Series(times=DAYS * DAY, values=values) for values in WEATHER.values()]
    result = pf.run(case := make_case(**site(*series)), tmp_path / "run")
    model = initialized(**site(0.0, 0.0))
    names = (
        "soil_thawing__depth",
        "soil_ice_thawing-front__depth",
        FLUX,
        "soil_surface__temperature",
    )
    arrays, rows, layers = [model.get_value_ptr(name) for name in names], [], []
    for day in range(1, 732):
        model.set_value(AIR, WEATHER[AIR][day : day + 1])
        model.get_value_ptr(SNOW)[0] = WEATHER[SNOW][day]
        model.update()
        rows.append([array[0] for array in arrays])
        layers.append(model.get_value("soil_active-layer__thickness", np.empty(1))[0])

    assert model.get_current_time() == model.get_end_time() == 731 * DAY
    expected = result.history[["thaw_depth:column", "ice_table:column", "boundary_power:top"]]
    assert expected["thaw_depth:column"].max() > 0.3
    assert np.array(rows)[:, :3] == pytest.approx(expected[1:].to_numpy(), abs=1e-4)
    annual = result.annual
    assert np.mean(np.array(rows)[366:, 3]) == pytest.approx(annual["mean_surface_temperature"][1])
    assert np.isnan(layers[300])
    assert [layers[400], layers[-1]] == pytest.approx(annual["active_layer_thickness"], abs=1e-5)

    *_, _ = simulation = pf.Simulation(case)
    cells = simulation.to_frame().sort_values("depth")
    ice = cells["material"].map({"peat": 0.7, "silt": 0.4}) * (1 - cells["liquid_fraction"])
    assert model.get_grid_x(1, np.empty(len(cells))) == pytest.approx(cells["depth"])
    for name, values in [
        ("soil__temperature", cells["temperature"]),
        ("soil_water__liquid_fraction", cells["liquid_fraction"]),
        ("soil_ice__volume_fraction", ice),
        ("soil_layer__thickness", cells["volume"]),
    ]:
        assert model.get_value_ptr(name) == pytest.approx(values, abs=1e-6)
    with pytest.raises(pf.RunError, match=r"time\.end is reached"):
        model.update()


def test_an_input_follows_the_case_until_it_is_set():
    wave = "-2 + 10*sin(2*pi*t/(20*day))"
    tables = {"spinup": {"period": "20 d", "tolerance": 0.5}, "solver": {"tolerance": 1e-9}}
    tables["time"] = {"end": "40 d", "step": "1 d"}
    model = initialized(**tables)
    model.update_until(25 * DAY)
    assert model.get_value_ptr("land_surface__temperature") == pytest.approx(8.0)
    model.set_value_at_indices("land_surface__temperature", [0], [8.0])
    model.update_until(40 * DAY)
    top = {"temperature": f"where(t > 25*day, 8, {wave})"}
    *_, _ = simulation = pf.Simulation(make_case(**tables, boundaries={"top": top}))
    expected = simulation.to_frame().sort_values("depth")["temperature"]
    assert model.get_value_ptr("soil__temperature") == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("step", ["1 d", "auto"])
def test_the_heat_that_a_coupler_gives_is_stored(step):
    model = initialized(
        materials={"rock": rock(2.0)},
        boundaries={"top": {"heat_flux": 0.0}, "bottom": {"heat_flux": 0.0}},
        time={"end": "20 d", "step": step},
    )
    model.set_value("land_surface__net_energy_flux", -30.0)
    model.update_until(2.5 * DAY)
    assert model.get_current_time() == 2.5 * DAY
    assert model.get_value_ptr(FLUX) == pytest.approx(-30)
    model.set_value("soil_profile_bottom__upward_component_of_heat_energy_flux", 4.0)
    model.update()
    now = model.get_current_time()
    assert now == 3 * DAY if step == "1 d" else now > 2.5 * DAY
    warming = model.get_value_ptr("soil__temperature") + 2
    stored = 2e6 * warming @ model.get_value_ptr("soil_layer__thickness")
    assert stored == pytest.approx(-30 * now + 4 * (now - 2.5 * DAY), rel=1e-5)


def test_mistakes_are_refused_and_change_nothing():
    model = initialized(**site(-5.0, 0.1))
    for name, value, words in [
        (SNOW, -1.0, "must be at least 0"),
        (AIR, np.nan, "is nan"),
        (AIR, [1.0, 2.0], "one number"),
        ("snowpack_depth", 1.0, "Did you mean 'snowpack__depth'"),
        ("land_surface__temperature", 1.0, "Give boundaries.top.temperature a value"),
        ("soil__temperature", 1.0, "is no input"),
    ]:
        with pytest.raises(pf.InputError, match=words):
            model.set_value(name, value)
    model.update()
    assert [model.get_value_ptr(name)[0] for name in (AIR, SNOW)] == [-5.0, 0.1]
    for time in (0.0, 1e9, np.nan):
        with pytest.raises(pf.InputError, match="cannot go to"):
            model.update_until(time)
    model.finalize()
    with pytest.raises(pf.RunError, match="Call initialize"):
        model.update()
    with pytest.raises(pf.InputError, match="must be a column"):
        initialized(mesh={"box": {"size": [1.0, 1.0], "cells": [2, 2]}})
