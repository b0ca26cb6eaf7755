"""Weather from its file or its formula all the way through a run."""

import numpy as np
import pytest
from grids import save
from weather import EAST, NORTH, ecmwf, hourly

import pf_fem as pf
from helpers import make_case, rock

VARIABLES = {"shortwave": "ssrd", "wind": ["u10", "v10"], "dew_point": "d2m", "pressure": "sp"}
CORNER = {"latitude": NORTH[1], "longitude": EAST[1]}
GROUND = {
    "mesh": {"column": {"depth": 10.0, "top_cell": 0.05, "growth": 1.4}},
    "materials": {"rock": rock(2.0)},
    "initial": {"temperature": -5.0},
}


def under_era5(file, location, end="365 d", step="1 d", **changes):
    """The longwave is left out, so that the run needs to know where it is."""

    def series(column):
        return {"file": file, "column": column, "location": location, "repeat": "4 d"}

    top = {
        "air_temperature": series("t2m"),
        "snow": {"precipitation": series("tp")},
        "energy_balance": {key: series(column) for key, column in VARIABLES.items()},
    }
    time = {"start": "2020-10-01T00:00:00Z", "end": end, "step": step}
    output = {"year_start": "October"}
    return make_case(**GROUND, boundaries={"top": top}, time=time, output=output, **changes)


@pytest.fixture(scope="module")
def era5_land(tmp_path_factory):
    dataset, encoding = ecmwf(land=True)
    return save(dataset, tmp_path_factory.mktemp("era5") / "land.nc", encoding=encoding)


@pytest.mark.parametrize("step", ["25 min", "1 d"])
def test_what_falls_in_era5_lies_on_the_ground(era5_land, tmp_path, step):
    case = under_era5(era5_land, CORNER, "4 d", step).replace(
        unset=["boundaries.top.energy_balance"]
    )
    water = pf.run(case, tmp_path / "run").history["snow_water:top"]
    assert np.asarray(water)[-1] == pytest.approx(1000 * hourly(4)["tp"][1:, 1, 1].sum(), rel=1e-6)


@pytest.mark.filterwarnings("ignore:.*energy_balance.(long|short)wave")
def test_a_cell_of_a_map_has_its_own_wind_and_sun(era5_land, tmp_path):
    cells = pf.map(under_era5(era5_land, "all"), tmp_path / "map").to_xarray()
    case = under_era5(era5_land, CORNER, site=CORNER)
    alone = pf.run(case, tmp_path / "run").to_xarray()
    found = cells["mean_surface_temperature"]
    assert found.sel(CORNER).item() == pytest.approx(alone[found.name].item(), abs=1e-9)
    assert np.unique(found).size == 4
    assert pf.Case.from_file(tmp_path / "run/case.toml").boundaries == case.boundaries


def with_weather(days=365, snow=None, **keys):
    balance = {"shortwave": 120.0, "longwave": 250.0, "wind": 3.0, "humidity": 80.0} | keys
    top = {"air_temperature": -5.0, "energy_balance": balance, "snow": snow}
    return make_case(**GROUND, boundaries={"top": top}, time={"end": f"{days} d", "step": "1 d"})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"humidity": 0.7}, "energy_balance.humidity: never exceeds 0.7 %.*Write 70"),
        ({"humidity": "0.7 + 0.2*sin(t/day) + x/100"}, "humidity: never exceeds"),
        ({"humidity": -12.0}, "humidity: .*key dew_point"),
        ({"pressure": 870.0}, "pressure: .*Write 87000"),
        ({"pressure": "870 + 5*sin(t/day)"}, "pressure: .*Write 87000"),
        ({"shortwave": 1.2e7}, "shortwave: .*Divide a sum"),
        ({"longwave": -45.0}, "longwave: .*not the net radiation"),
        ({"humidity": None, "dew_point": 265.0}, "dew_point: .*kelvin"),
        ({"snow": {"precipitation": 2.0}}, 'precipitation: .*"2 / day"'),
        ({"snow": {"precipitation": 0.05}}, "precipitation: .*more than has ever fallen"),
        ({"snow": {"depth": 0.4, "density": 0.3}}, "density: .*Write 300"),
    ],
)
def test_impossible_numbers_and_expressions(keys, words):
    with pytest.raises(pf.InputError, match=words):
        pf.check(with_weather(**keys))


def test_unlikely_numbers_are_warned_of_and_extremes_are_not(recwarn):
    cloudburst = {"precipitation": "where(t < day, 900 / day, 0)"}
    pf.check(with_weather(5, cloudburst, pressure=54_000.0, humidity=4.0, wind=35.0))
    pf.check(with_weather(shortwave=12.0))
    (warning,) = recwarn
    assert "energy_balance.shortwave never exceeds 12 W/m²" in str(warning.message)
