"""Excess ice and salinity as the parameters of maps and calibrations."""

import numpy as np
import pytest
from grids import EAST, NORTH, era, save, tiff

import pf_fem as pf
from helpers import DAY, SOIL, make_case, write_case


def test_a_map_has_settlement_where_a_raster_gives_ice(tmp_path):
    save(era().isel(latitude=[0, 1], longitude=[0, 1]), tmp_path / "era.nc")
    tiff(tmp_path / "ice.tif", np.array([[0.0, 0.2], [0.5, 0.0]]))
    top = {"file": "era.nc", "column": "t2m", "location": "all", "offset": 35.0}
    file = write_case(
        tmp_path,
        parameters={"ice": 0.0},
        materials={"soil": SOIL | {"excess_ice": "ice"}},
        boundaries={"top": {"temperature": top}},
        time={"start": "2020-01-01", "end": "30 d", "step": "10 d"},
        map={"parameters": {"ice": "ice.tif"}},
    )
    case = pf.Case.from_file(file)
    found = pf.map(case, tmp_path / "map").to_xarray().isel(year=0)
    place = {"latitude": NORTH[1], "longitude": EAST[0]}
    changes = {"boundaries.top.temperature.location": place, "parameters.ice": 0.5}
    own = pf.run(case.replace(changes)).annual
    assert (found.settlement > 0).values.tolist() == [[False, True], [True, False]]
    for name in ("settlement", "ice_table"):
        assert float(found[name][1, 0]) == pytest.approx(own[name][0])


def test_salinity_and_excess_ice_are_found_from_temperatures(tmp_path):
    def case(salt, ice, **more):
        return make_case(
            parameters={"salt": salt, "ice": ice},
            materials={"soil": SOIL | {"salinity": "salt", "excess_ice": "ice"}},
            output={"probes": {str(depth): {"depth": depth} for depth in (0.1, 0.3, 0.6)}},
            **more,
        )

    truth = pf.run(case(12.0, 0.3)).probes
    table = truth.assign(day=truth.time / DAY)[["day", "0.1", "0.3", "0.6"]]
    table.to_csv(tmp_path / "ground.csv", index=False)
    free = {"value": 25.0, "range": [0.0, 40.0]}, {"value": 0.1, "range": [0.0, 0.6]}
    fit = pf.calibrate(
        case(*free, observations={"file": tmp_path / "ground.csv"}), tmp_path / "fit"
    )
    found = [fit.summary["parameters"][name]["value"] for name in ("salt", "ice")]
    assert found == pytest.approx([12.0, 0.3], rel=0.02)
