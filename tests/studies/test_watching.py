"""A run in memory gives what a run into a folder gives."""

import numpy as np
import pytest
from mpi4py import MPI

import pf_fem as pf
from helpers import make_case
from pf_fem.case import series
from pf_fem.results.years import UNITS
from pf_fem.runs.watching import watch


@pytest.mark.filterwarnings("ignore:the spin-up did not converge")
def test_it_equals_the_files_of_a_run(tmp_path):
    (tmp_path / "ground.csv").write_text("day,0.3,1.1\n10,0,0\n500,1,1\n")
    case = make_case(
        mesh={"column": {"depth": 20.0, "top_cell": 0.1, "growth": 1.3}},
        boundaries={"top": {"temperature": "-3 + 10*sin(2*pi*t/year)"}},
        time={"start": "2020-03-01", "end": "2023-08-01", "step": "10 d"},
        spinup={"max_cycles": 1},
        output={"probes": {"upper": {"depth": 0.3}, "lower": {"depth": 1.1}}},
        observations={"file": tmp_path / "ground.csv"},
    )
    watched, result = watch(case, MPI.COMM_SELF, yearly=True), pf.run(case)
    same = np.testing.assert_array_equal
    same(watched.times, result.probes["time"])
    same(watched.temperature, result.probes[["upper", "lower"]])
    same(watched.sensors, watched.temperature)
    same(watched.liquid_fraction[:, 0], result.probes["upper_liquid_fraction"])
    same(watched.history["boundary_power:top"], result.history["boundary_power:top"])
    same(watched.yearly.years, [2020, 2021, 2022, 2023])
    same(watched.yearly.values[0], result.annual[list(UNITS)])
    assert watched.warnings == result.summary["warnings"] != []


def test_a_file_is_read_again_only_once_it_has_changed(tmp_path, monkeypatch):
    readings, read = [], series.read_quantity
    monkeypatch.setattr(
        series, "read_quantity", lambda *a, **k: readings.append(1) or read(*a, **k)
    )
    file = tmp_path / "top.csv"
    top = {"temperature": {"file": file, "column": "T", "time_unit": "d"}}
    case = make_case(boundaries={"top": top}, output={"probes": {"top": {"depth": 0.0}}})
    for value, count in ((-4, 1), (-12, 2)):
        file.write_text(f"day,T\n0,{value}\n20,{value}\n")
        for _ in range(3):
            assert watch(case, MPI.COMM_SELF).temperature[-1, 0] == value
        assert len(readings) == count
