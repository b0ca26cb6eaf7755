"""Snow and the energy balance in whole runs."""

import os
import signal
import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pf_fem as pf
from helpers import DAY, ROOT, SOIL, command, make_case, rock, unit_mesh, write_case

FLUXES = [
    f"{name}:top" for name in ("net_shortwave", "net_longwave", "sensible_flux", "latent_flux")
]
AIR = "-3 - 12*sin(2*pi*t/(20*day))"
BALANCE = {
    "shortwave": "150 - 140*sin(2*pi*t/(20*day))",
    "longwave": 270,
    "wind": 3,
    "humidity": 80,
}
SPRING = {"air_temperature": AIR, "snow": {"precipitation": 6e-5}, "energy_balance": BALANCE}
"""Ten days of snowfall, a thaw that takes it all, and fresh snow."""
PROBE = {"probes": {"p": {"depth": 0.0}}}

pytestmark = pytest.mark.filterwarnings("ignore:.*(too near|too shallow|base of the mesh)")


def run(top, **changes):
    result = pf.run(make_case(boundaries={"top": top} | changes.pop("others", {}), **changes))
    assert result.summary["energy_error"] <= 1e-6
    assert result.summary["cut_steps"] == 0
    return result


def weather(air, humidity, shortwave, longwave, **keys):
    balance = {"shortwave": shortwave, "longwave": longwave, "humidity": humidity, "wind": 3}
    return {"air_temperature": air, "energy_balance": balance | {"wind_height": 2} | keys}


@pytest.mark.parametrize(
    ("top", "conductivity", "ground", "expected"),
    [
        (weather(10, 70, 300, 300), 10.0, 5, (12.2050, 171.549, 37.618, 61.881, 0)),
        (weather(-20, 80, 0, 180), 1.0, -5, (-24.2915, -36.732, -23.917, -3.169, 0)),
        (weather(3, 80, 300, 290), 1.0, 0, (0, 94.855, -17.864, 0.525, 112.194)),
    ],
)
def test_a_column_settles_on_the_worked_balances(top, conductivity, ground, expected):
    snow = {"snow": {"depth": 1.0, "density": 300, "conductivity": 1.0}} if ground <= 0 else {}
    last = run(
        top | snow,
        others={"bottom": {"temperature": ground}},
        mesh={"column": {"depth": 1.0, "cells": 4}},
        materials={"rock": rock(conductivity)},
        time={"end": "2000 d", "step": "100 d"},
    ).history.iloc[-1]
    shortwave, longwave, *turbulent = last[FLUXES]
    found = last["skin_temperature:top"], shortwave + longwave, *turbulent
    assert (*found, last.get("melt_flux:top", 0)) == approx(expected, abs=1e-3)
    assert last["ground_flux:top"] == approx(last["boundary_power:top"], abs=1e-6)


def test_a_wave_through_a_slab_of_snow():
    history = run(
        {"air_temperature": "-10 + 5*sin(2*pi*t/(10*day))", "snow": {"depth": 0.5, "density": 250}},
        others={"bottom": {"temperature": -10}},
        mesh={"column": {"depth": 0.01, "cells": 2}},
        materials={"metal": rock(100.0)},
        initial={"temperature": -10},
        time={"end": "30 d", "step": "10 min"},
    ).history[-1440:]
    ω = 2 * np.pi / (10 * DAY)
    wave = 2j * np.mean(history["boundary_power:top"] * np.exp(-1j * ω * history["time"]))
    damping, lag = abs(wave) / (5 * 0.1495 / 0.5), -np.angle(wave) / ω / 3600
    assert (damping, lag) == approx((0.82544, 37.81), rel=0.05)


@pytest.mark.parametrize("more", [{}, {"boundaries.top.transfer_coefficient": 10}])
def test_no_ground_thaws_under_snow_with_a_density(more):
    changes = {"boundaries.top.snow.density": 300} | more
    file = ROOT / "tests/faults/setup/snow-warmer-than-zero/case.toml"
    result = pf.run(pf.Case.from_file(file, changes))
    assert -0.5 < result.probes["p"].iloc[-1] == result.probes["p"].max() <= 0
    assert not result.history["thawed_volume"].any()
    assert not result.summary["warnings"]


def test_snow_on_warm_ground_melts_from_below_with_the_heat_that_the_ground_loses():
    top = {"air_temperature": 0, "snow": {"depth": 0.3, "density": 300}}
    result = run(top, initial={"temperature": 5}, output=PROBE)
    history = result.history[1:]
    np.testing.assert_allclose(history["melt_flux:top"], -history["boundary_power:top"], 1e-6)
    # A half space whose surface is held at 0 °C loses 2 ΔT √(k c t / π).
    lost = 10 * np.sqrt(1.4 * 2.8e6 * 20 * DAY / np.pi)
    assert -history["boundary_heat:top"].iloc[-1] == approx(lost, rel=0.05)
    assert 0 < result.probes["p"].iloc[-1] < 0.1


def test_grass_is_no_snow_in_summer():
    def surface(**keys):
        top = {"air_temperature": 8, "snow": {"depth": 0.04, "density": 250} | keys}
        return run(top, output=PROBE).probes["p"].iloc[-1]

    assert surface() == approx(8)
    assert surface(grass=0) <= 0


def test_degree_days_melt_what_has_fallen():
    snow = {"precipitation": 10 / DAY, "catch": 1.2, "drift": 0.5, "melt_factor": 4}
    top = {"air_temperature": "where(t < 10.5*day, -10, 2.5)", "snow": snow}
    history = run(top, initial={"temperature": -5}).history
    expected = np.r_[np.arange(0, 61, 6), np.arange(50, 0, -10), np.zeros(5)]
    np.testing.assert_allclose(history["snow_water:top"], expected, atol=1e-9)
    density = (history["snow_water:top"] / history["snow_depth:top"])[1:16]
    assert density[1] == approx(122.616, abs=1e-3)
    assert density.is_monotonic_increasing


def test_warm_noons_of_frosty_days_give_no_degree_days():
    top = {"air_temperature": "-2 - 6*cos(2*pi*t/day)", "snow": {"snowfall": 20 / DAY}}
    result = run(top, initial={"temperature": -9}, time={"end": "3 d", "step": "1 h"})
    assert result.history["snow_water:top"].iloc[-1] == approx(60)


@pytest.mark.parametrize("step", ["1 d", "1 h"])
def test_a_summer_flurry_takes_only_its_heat_of_fusion(step):
    """Were it to hold the ground at 0 °C for a whole step, it would take far more."""
    top = weather(5, 70, 200, 300) | {"snow": {"snowfall": 2 / DAY}}
    history = run(top, initial={"temperature": 8}, time={"end": "3 d", "step": step}).history[1:]
    shortwave, longwave, sensible, latent = history[FLUXES].T.to_numpy()
    taken = shortwave + longwave - sensible - latent - history["boundary_power:top"]
    np.testing.assert_allclose(taken, 2 * 3.34e5 / DAY, atol=1e-3)
    assert not history["snow_water:top"].any()


def test_what_the_ground_does_not_get_is_found_in_the_snow():
    top = weather("-30 + t/day", 80, 20, "150 + 4*t/day") | {"snow": {"depth": 0.5, "density": 300}}
    result = run(top)
    shortwave, longwave, sensible, latent = result.history[FLUXES][1:].sum() * DAY
    kept = shortwave + longwave - sensible - latent - result.history["boundary_heat:top"].iloc[-1]
    assert kept == approx(result.summary["snow_energy"]["stored"], rel=1e-6)
    # It is 150 kg, whose top warms by about 20 K and whose base hardly does.
    assert kept == approx(150 * 2100 * 10, rel=0.4)


@pytest.fixture(scope="module")
def column():
    history = run(SPRING, mesh={"column": {"depth": 1.0, "cells": 8}}).history
    assert history["snow_depth:top"].max() > 0.2
    assert history["snow_depth:top"][15] == 0
    assert history["skin_temperature:top"][history["snow_depth:top"] > 0.005].max() <= 0
    return history


LATER = {
    "upper": SOIL | {"depth": [0.0, 0.5], "until": "19 d"},
    "lower": SOIL | {"depth": [0.5, 1.0]},
}
"""A surface that is yet to be dug out makes the scheme hybrid."""


@pytest.mark.parametrize(
    "changes",
    [
        {"mesh": {"column": {"depth": 1.0, "cells": 8}}, "solver": {"method": "lagged"}},
        {"mesh": {"box": {"size": [1.0, 1.0], "cells": [2, 8]}}},
        {"mesh": {"box": {"size": [1.0, 1.0], "cells": [2, 8]}}, "materials": LATER},
        {"mesh": {"box": {"size": [1.0, 1.0, 1.0], "cells": [2, 2, 8]}}},
    ],
    ids=["lagged", "two-point", "hybrid", "3D"],
)
def test_snes_gives_the_answer_of_the_compiled_column(column, changes):
    found, names = run(SPRING, **changes), ["snow_water:top", "skin_temperature:top", *FLUXES]
    np.testing.assert_allclose(found.history[names][1:20], column[names][1:20], atol=1e-3)


def test_automatic_steps_agree_with_short_ones():
    auto, short = (run(SPRING, time={"end": "20 d", "step": step}) for step in ("auto", "10 min"))
    assert auto.summary["steps"] < 1000
    ours, theirs = (result.history["stored_heat"].iloc[-1] for result in (auto, short))
    assert ours == approx(theirs, rel=0.05)


def test_second_order_agrees_with_short_steps():
    top = weather("-15 + 8*sin(2*pi*t/(10*day))", 80, 20, 200)
    top["snow"] = {"depth": 0.1, "density": 300}
    second, short = (
        run(top, time={"end": "20 d"} | time).history["stored_heat"].iloc[-1]
        for time in ({"step": "6 h", "order": 2}, {"step": "10 min"})
    )
    assert second == approx(short, rel=0.005)


def test_a_saved_case_with_a_law_and_a_dry_surface_runs_again(tmp_path):
    top = weather(-10, 70, 100, 230, surface_resistance=np.inf, albedo="dark")
    top["snow"] = {"depth": "where(t < 9.5*day, 0, 0.5)", "density": 350, "conductivity": "sturm"}
    first = pf.run(make_case(boundaries={"top": top}, parameters={"dark": 0.1}), tmp_path)
    assert not first.history["latent_flux:top"][:10].any()
    assert first.history["net_shortwave:top"][1] == approx(90)
    stated = pf.Case.from_file(
        tmp_path / "case.toml", {"boundaries.top.snow.conductivity": 0.18054}
    )
    np.testing.assert_allclose(
        pf.run(stated).history["stored_heat"], first.history["stored_heat"], 1e-4
    )


def test_a_spin_up_ends_where_many_cycles_do_and_keeps_its_snow():
    top = {"air_temperature": "-8 - 12*cos(2*pi*t/year)", "snow": {"precipitation": 5e-6}}
    top["energy_balance"] = BALANCE | {"shortwave": "120 - 120*cos(2*pi*t/year)", "longwave": 235}
    changes = {
        "others": {"bottom": {"heat_flux": 0.06}},
        "mesh": {"column": {"depth": 20.0, "top_cell": 0.05, "growth": 1.3}},
        "initial": {"temperature": "steady"},
        "output": {"probes": {"p": {"depth": 20.0}}},
    }
    step = 365.25 * DAY / 120
    spun = run(top, **changes, spinup={}, time={"end": "1 yr", "step": step})
    long = run(top, **changes, time={"end": "80 yr", "step": step})
    assert spun.summary["spinup"]["converged"]
    assert spun.summary["spinup"]["cycles"] < 15
    assert spun.probes["p"].iloc[0] == approx(long.probes["p"].iloc[-1], abs=0.03)
    assert spun.history["snow_water:top"][0] == approx(
        long.history["snow_water:top"].iloc[-1], 0.01
    )
    assert spun.history["snow_water:top"][0] > 20


@pytest.mark.parametrize("kind", ["interval", "triangle"])
def test_a_resume_is_exact(kind, tmp_path):
    def air(x, t):
        if air.armed and t > 7.5 * DAY:
            air.armed = False
            os.kill(os.getpid(), signal.SIGTERM)
        return -3 - 12 * np.sin(2 * np.pi * t / (20 * DAY))

    air.armed = True
    top, mesh = SPRING | {"air_temperature": air}, unit_mesh(kind, 4, tmp_path)
    case = make_case(boundaries={"top": top}, mesh=mesh, output={"every": "4 d"})
    with pytest.raises(pf.Interrupted):
        pf.run(case, tmp_path / "broken")
    assert pf.Result(tmp_path / "broken").history["snow_depth:top"].iloc[-1] > 0.1
    resumed, whole = pf.run(case, tmp_path / "broken", resume=True), pf.run(case)
    pd.testing.assert_frame_equal(resumed.history, whole.history, check_exact=True)
    assert resumed.summary["snow_energy"] == whole.summary["snow_energy"]


def test_a_drift_on_a_fill_placed_in_winter_resumes_on_two_ranks(tmp_path):
    top = SPRING | {"snow": {"precipitation": 6e-5, "drift": "0.2 + 2*x"}}
    fill = SOIL | {"depth": [0.0, 0.25], "since": "3 d", "initial_temperature": -4.0}
    tables = {
        "mesh": unit_mesh("triangle", 4, tmp_path),
        "materials": {"fill": fill, "soil": SOIL | {"depth": [0.25, 1.0]}},
        "boundaries": {"top": top},
    }
    whole = pf.run(make_case(**tables))
    water = whole.history["snow_water:top"]
    assert water[4] < water[2] < water[3]
    assert (
        np.nanmax(
            pf.run(
                make_case(**tables, time={"end": "8 d", "step": "1 d"}), tmp_path / "out"
            ).fields()["snow_depth"]
        )
        > 0.25
    )
    command("run", write_case(tmp_path, **tables), "-o", tmp_path / "out", "--resume", ranks=2)
    resumed = pf.Result(tmp_path / "out")
    assert resumed.summary["energy_error"] <= 1e-6
    names = ["snow_water:top", "skin_temperature:top", *FLUXES]
    np.testing.assert_allclose(resumed.history[names], whole.history[names], atol=1e-3)


SUNNY = {"air_temperature": 5, "energy_balance": BALANCE | {"shortwave": 150}}
EQUINOX = {"start": "2020-03-19", "end": "2 d", "step": "1 d"}


def absorbed(slope, aspect, shortwave=150, latitude=60, **time):
    balance = BALANCE | {"shortwave": shortwave, "slope": slope, "aspect": aspect}
    top, site = SUNNY | {"energy_balance": balance}, {"latitude": latitude}
    return run(top, site=site, time=EQUINOX | time).history["net_shortwave:top"][1:] / 0.82


def test_a_slope_at_the_equinox_is_level_ground_at_another_latitude():
    above = 1361 / 0.996**2 / np.pi * np.cos(np.radians(60))
    k = 150 / above
    diffuse = 150 * (0.9511 - 0.1604 * k + 4.388 * k**2 - 16.638 * k**3 + 12.336 * k**4)
    view = (1 + np.cos(np.radians(20))) / 2
    for aspect, latitude in (180, 40), (0, 80):
        gain = np.cos(np.radians(latitude)) / np.cos(np.radians(60))
        expected = gain * (150 - diffuse) + view * diffuse + (1 - view) * 0.2 * 150
        assert absorbed(20, aspect).iloc[0] == approx(expected, rel=0.01)
    assert absorbed(20, 0, latitude=-60).iloc[0] == approx(absorbed(20, 180).iloc[0], rel=0.01)
    assert absorbed(0, 0).to_numpy() == approx(150)


def test_hourly_sunshine_adds_up_to_that_of_a_daily_step():
    hours = np.arange(-24, 73.0)
    rows = (470 * np.cos(2 * np.pi * (hours - 12.6) / 24)).clip(0)
    series = {"times": list(3600 * hours), "values": list(rows)}
    east = absorbed(30, 90, series, step="1 h").to_numpy()
    assert east[:12].sum() > 2 * east[12:24].sum()
    assert east.mean() == approx(absorbed(30, 90, series).mean(), rel=0.02)
    assert east.mean() == approx(absorbed(30, 90, 150, step="3 h").mean(), rel=0.02)


@pytest.mark.parametrize(("bearing", "aspects"), [(None, (90, 0)), (180, (180, 90))])
def test_walls_face_as_the_bearing_says(bearing, aspects):
    sides = dict.fromkeys(("right", "back"), SUNNY)
    box, site = {"size": [1.0] * 3, "cells": [2] * 3}, {"latitude": 60, "bearing": bearing}
    history = run(SUNNY, others=sides, mesh={"box": box}, site=site, time=EQUINOX).history
    for side, aspect in zip(sides, aspects, strict=True):
        np.testing.assert_allclose(
            history[f"net_shortwave:{side}"][1:] / 0.82, absorbed(90, aspect)
        )


def test_a_round_wall_faces_every_way():
    mesh = {"box": {"size": [1.0, 1.0], "cells": [2, 2]}, "axisymmetric": True}
    history = run(
        SUNNY, others={"right": SUNNY}, mesh=mesh, site={"latitude": 60}, time=EQUINOX
    ).history
    around = np.mean([absorbed(90, aspect) for aspect in range(0, 360, 45)])
    assert history["net_shortwave:right"][1:].mean() / 0.82 == approx(around, rel=0.02)


def test_the_sunny_slope_of_the_road_is_the_warmer(tmp_path):
    demo, winter = ROOT / "demos/road_slopes", {"time.end": "2026-02-01", "time.step": "15 d"}
    result = pf.run(
        pf.Case.from_file(demo / "case.toml", winter | {"mesh.section.refine": 0.5}), tmp_path
    )
    assert (result.summary["cut_steps"], result.summary["warnings"]) == (0, [])
    assert result.summary["energy_error"] <= 1e-6
    last = result.history.iloc[-1]
    assert result.probes["sunny"].iloc[-1] > result.probes["shady"].iloc[-1] + 3
    assert last["net_shortwave:sunny"] > 5 * last["net_shortwave:shady"]
    assert last["snow_depth:shady"] > last["snow_depth:tundra"] > last["snow_depth:sunny"]


def doubts(balance, **changes):
    with warnings.catch_warnings(action="ignore"):
        top = {"air_temperature": 0, "energy_balance": balance}
        return run(top, time=EQUINOX | changes.pop("time", {}), **changes)


def test_what_is_missing_is_estimated_with_a_warning():
    clear_day = 0.75 * 1361 / 0.996**2 / np.pi * np.cos(np.radians(60))
    vapour = {"dew_point": -2.739}  # 5 hPa
    result = doubts({"shortwave": clear_day / 2} | vapour, site={"latitude": 60})
    row = result.history.iloc[1]
    sky = row["net_longwave:top"] / 0.98 + 5.670374e-8 * (row["skin_temperature:top"] + 273.15) ** 4
    assert sky == approx(278.568, abs=0.5)
    assert [doubt.split()[0].split(".")[-1] for doubt in result.summary["warnings"]] == [
        "longwave",
        "wind",
    ]
    said = " ".join(doubts({"shortwave": 100, "slope": 9, "aspect": 0}).summary["warnings"])
    for words in ("humidity is taken as 75", "fixed cloud cover", "shortwave of level ground"):
        assert words in said


def test_a_sun_that_shines_at_night_is_warned_of():
    in_utc = BALANCE | {
        "shortwave": "max(0, 400*cos(2*pi*(t - 1.4*hour)/day))",
        "slope": 9,
        "aspect": 0,
    }
    site, hourly = {"latitude": 60, "longitude": 161}, {"step": "1 h"}
    assert "at night" in doubts(in_utc, site=site, time=hourly).summary["warnings"][0]
    zoned = hourly | {"start": "2020-03-19T00:00:00Z"}
    assert not doubts(in_utc, site=site, time=zoned).summary["warnings"]
    too_bright = doubts(BALANCE | {"shortwave": 300}, site=site)
    assert "exceeds what the sun gives" in too_bright.summary["warnings"][0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"snow": {"density": 300}}, "snow.depth: is missing"),
        ({"snow": {"depth": 0.3}}, "snow.conductivity: is missing"),
        ({"snow": {"depth": 0.3, "conductivity": "sturm"}}, "snow.density: is missing"),
        ({"snow": {"depth": 0.3, "density": 0.3}}, "snow.density: is 0.3"),
        ({"snow": {"depth": 0.3, "precipitation": 0}}, "snow.depth: is not for"),
        ({"snow": {"precipitation": 0, "albedo": 0.7}}, "snow.albedo: goes with energy_balance"),
        (SUNNY | {"snow": {"depth": 0.3, "conductivity": 0.2}}, "snow.density: is missing"),
        (SUNNY | {"transfer_coefficient": 9}, "transfer_coefficient: stands in"),
        ({"energy_balance": BALANCE | {"surface": "ashpalt"}}, "surface: is unknown.*asphalt"),
        ({"energy_balance": BALANCE | {"pressure": 1013}}, "pressure: is 1013"),
        ({"energy_balance": BALANCE | {"roughness": 10}}, "wind_height: must be"),
        ({"energy_balance": BALANCE | {"dew_point": 1}}, "dew_point: says what humidity"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(pf.InputError, match=words):
        make_case(boundaries={"top": {"air_temperature": 0} | keys})
