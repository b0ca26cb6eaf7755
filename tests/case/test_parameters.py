"""Formulas of parameters in any number of a case, and keys that are set and unset."""

import pickle

import numpy as np
import pytest
from click.testing import CliRunner

import pf_fem as pf
from helpers import DAY, SOIL, make_case, write_case
from pf_fem.cli import commands

FORMULAS = {
    "parameters": {
        "base": "10 * peat",
        "peat": {"value": 0.2, "range": [0.05, 0.5]},
        "pores": 0.5,
        "cold": -2,
        "life": "4 d",
        "d": 3,
        "n": 20,
    },
    "mesh": {"column": {"depth": "base", "cells": "2 * n"}},
    "materials": {
        "peat": {"depth": [0, "peat"], "preset": "peat", "soil": {"saturation": "1 - pores / 5"}},
        "silt": SOIL
        | {
            "depth": ["peat", "base"],
            "freezing_curve": {"type": "exponential", "b": "6 / d"},
            "closure": {"type": "kinetic", "rate": "6 / d"},
        },
    },
    "initial": {"temperature": {"depth": [0, "base"], "value": ["cold", "cold / 2"]}},
    "boundaries": {"top": {"temperature": "cold**2 + d*t/day"}, "bottom": {"heat_flux": "d/50"}},
    "time": {"end": "life", "step": "d * 4 * hour"},
    "output": {"probes": {"peat": {"depth": "peat / 2"}}},
}
NUMBERS = {
    "mesh": {"column": {"depth": 2.0, "cells": 40}},
    "materials": {
        "peat": {"depth": [0, 0.2], "preset": "peat", "soil": {"saturation": 0.9}},
        "silt": SOIL | {"depth": [0.2, 2.0], "closure": {"type": "kinetic", "rate": 6 / DAY}},
    },
    "initial": {"temperature": {"depth": [0, 2.0], "value": [-2.0, -1.0]}},
    "boundaries": {"top": {"temperature": "4 + 3*t/day"}, "bottom": {"heat_flux": 0.06}},
    "time": {"end": "4 d", "step": "12 h"},
    "output": {"probes": {"peat": {"depth": 0.1}}},
}


def test_formulas_give_the_run_of_their_numbers(tmp_path):
    case, plain = pf.Case.from_file(write_case(tmp_path, **FORMULAS)), make_case(**NUMBERS)
    for table in ("mesh", "materials", "initial", "time", "output"):
        assert getattr(case, table) == getattr(plain, table)
    np.testing.assert_allclose(pf.run(case).probes, pf.run(plain).probes, atol=1e-12)


def test_all_that_depends_on_a_parameter_follows_it(tmp_path):
    changes = {"parameters.peat": 0.7, "parameters.pores": 2.0}
    file = write_case(tmp_path, **FORMULAS)
    drier = pf.Material(preset="peat", soil={"saturation": 0.6}, depth=(0, 0.7))
    for case in (
        pf.Case.from_file(file, changes),
        pf.Case.from_file(file).replace({"time.end": "1 d"}).replace(changes),
        pickle.loads(pickle.dumps(make_case(**FORMULAS))).replace(changes),
    ):
        assert (case.mesh.column.depth, case.materials["peat"]) == (7.0, drier)
        assert case.parameters["peat"].range is None
    case = pf.Case.from_file(file, {"parameters.peat.value": 0.3, "parameters.n.range": [5, 50]})
    assert case.parameters["peat"] == pf.Parameter(value=0.3, range=(0.05, 0.5))
    assert case.parameters["n"] == pf.Parameter(value=20, range=(5, 50))


def test_a_parameter_can_join_a_case_that_was_built_from_classes():
    case = make_case(materials={"silt": pf.Material(preset="silt")})
    case = case.replace({"parameters.pores": 0.3, "materials.silt.soil.porosity": "pores"})
    assert case.replace({"parameters.pores": 0.6}).materials["silt"].water_content == 0.6


def test_a_results_case_runs_again_with_its_formulas(tmp_path):
    (tmp_path / "flux.csv").write_text("day,flux\n0,1\n9,2\n")
    flux = {"file": tmp_path / "flux.csv", "column": "flux", "time_unit": "d", "scale": "d"}
    air = {"times": np.arange(9), "values": np.arange(9.0), "time_unit": "d", "offset": "cold"}
    boundaries = {"top": {"temperature": air}, "bottom": {"heat_flux": flux}}
    case = make_case(**FORMULAS | {"boundaries": boundaries, "spinup": None})
    first = pf.run(case, tmp_path / "out")
    again = pf.Case.from_file(tmp_path / "out/case.toml")
    assert pf.run(again).probes.equals(first.probes)
    changed = again.replace({"parameters.cold": -5, "parameters.d": 2}).boundaries
    assert (changed["top"].temperature.offset, changed["bottom"].heat_flux.scale) == (-5, 2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mesh.column.depth": "bse"}, r"mesh.column.depth: 'bse' .* Did you mean 'base'"),
        ({"materials.peat.soil.porosity": "pore"}, r"peat.soil.porosity: 'pore' .*'pores'"),
        ({"boundaries.top.temperature": "colde + t"}, r"top.temperature: 'colde' .*'cold'"),
        ({"boundaries.top.temperature": "q + t"}, "unknown name 'q'"),
        ({"parameters.peet": 0.3}, "parameters.peet: is not a parameter .* 'peat'"),
        ({"parameters.base": "2 * other"}, "parameters.base: 'other' .* not a parameter"),
        ({"parameters.peat": "base / 10"}, "circular: (base|peat) needs (peat|base) needs"),
        ({"parameters.n": "n + 1"}, "circular: n needs n"),
        ({"parameters.peat.range": [0.2, 0.2]}, r"parameters.peat.range: is empty"),
        ({"parameters.peat.range": [0.5, 0.1]}, r"parameters.peat.range: is empty"),
        ({"parameters.peat.value": 0.6}, "outside its range"),
        ({"parameters.cold": {"value": -2, "range": [-3, 1], "log": True}}, "above 0"),
        ({"parameters.depth": 1.0}, "parameters.depth: is a word"),
        ({"parameters.ice-lens": 1.0}, "letters, digits"),
        ({"parameters.n": True}, "parameters.n: should be a valid number"),
        ({"parameters.n": 20.3}, "mesh.column.cells: should be a valid integer"),
        ({"parameters.d": 0}, "freezing_curve.b: '6 / d' is inf"),
        ({"mesh.column.depth": "base + t"}, "cannot depend on t"),
        ({"time.end": "n yr"}, r'"life \* year"'),
        ({"time.end": "3 fortnights"}, "not a duration"),
        ({"parameters": 3}, "parameters: should be a table"),
    ],
)
def test_refusals(tmp_path, changes, message):
    with pytest.raises(pf.InputError, match=f"input.toml: .*{message}"):
        pf.Case.from_file(write_case(tmp_path, **FORMULAS), changes)


def test_unset_removes_keys_and_tables(tmp_path):
    file = write_case(tmp_path, spinup={"period": "2 d", "max_cycles": 3}, output={"every": "1 d"})
    unset = ["spinup.max_cycles", "output", "boundaries.top.temperature"]
    changes = {"boundaries.top.heat_flux": 1.0}
    for case in (
        pf.Case.from_file(file, changes, unset=unset),
        pf.Case.from_file(file).replace(solver={}).replace(changes, unset=unset),
    ):
        assert (case.spinup, case.output) == (pf.Spinup(period="2 d"), pf.Output())
        assert case.boundaries["top"] == pf.Boundary(heat_flux=1.0)
    with pytest.raises(pf.InputError, match=r"spinnup: is not in the case.*'spinup'"):
        pf.Case.from_file(file, unset=["spinnup"])


def test_the_command_line_sets_and_unsets(tmp_path):
    options = ["--set", "parameters.peat=0.25", "--unset", "boundaries.bottom", "--no-picture"]
    done = CliRunner().invoke(commands, ["check", str(write_case(tmp_path, **FORMULAS)), *options])
    assert "base: 2.5\n" in done.output
    assert "heat_flux" not in done.output
