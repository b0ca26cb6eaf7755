"""The reference cases, against an independent solver and against measurements."""

import numpy as np
import pandas as pd
import pytest

import pf_fem as pf
from helpers import DAY

METHODS = ("newton", "lagged", "double")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["equilibrium", "kinetic", "hysteresis", "hysteresis_implicit"])
def test_the_papers_columns_agree_cell_by_cell(shared, name, method):
    overrides = {"solver.method": method}
    if name.endswith("implicit"):
        overrides["materials.soil.closure.lagged"] = False
    file = shared / f"cases/paper_{name.removesuffix('_implicit')}.toml"
    result = pf.run(pf.Case.from_file(file, overrides))
    expected = pd.read_csv(shared / f"reference/paper_{name}.csv")
    assert expected["time"].nunique() == 6
    for time, rows in expected.groupby("time"):
        fields = result.fields(time)
        assert fields.field_data["time"][0] == pytest.approx(time, abs=1e-12)
        for column in ("depth", "temperature", "liquid_fraction"):
            np.testing.assert_allclose(fields[column], rows[column], rtol=0, atol=1e-5)
    assert result.summary["energy_error"] <= 1e-6
    assert (result.summary["steps"], result.summary["cut_steps"]) == (300, 0)


@pytest.mark.parametrize("method", METHODS)
def test_warm_strip(shared, method):
    case = pf.Case.from_file(shared / "cases/warm_strip_2d.toml", {"solver.method": method})
    result = pf.run(case)
    expected = pd.read_csv(shared / "reference/warm_strip_2d.csv")
    np.testing.assert_allclose(result.probes[expected.columns][1:], expected, rtol=0, atol=1e-3)
    assert result.summary["energy_error"] <= 1e-6


def test_warm_strip_in_3d_is_its_own_section(shared):
    case = pf.Case.from_file(shared / "cases/warm_strip_3d.toml")
    probes = {name: {"x": p.x, "depth": p.depth} for name, p in case.output.probes.items()}
    box = {"box": {"size": [20.0, 10.0], "cells": [40, 20]}}
    solid, section = pf.run(case), pf.run(case.replace(mesh=box, output={"probes": probes}))
    np.testing.assert_allclose(solid.probes, section.probes, rtol=0, atol=1e-4)
    assert solid.summary["energy_error"] <= 1e-6


def test_gipl_site(shared, shared_data):
    measured = shared_data / "gipl_site/measured.csv"
    observations = {"file": str(measured), "time": "day", "time_unit": "d"}
    result = pf.run(
        pf.Case.from_file(shared / "cases/gipl_site.toml", {"observations": observations})
    )
    expected = pd.read_csv(shared / "reference/gipl_site.csv", index_col="time")
    ours = result.probes.set_index("time").loc[expected.index, expected.columns].to_numpy()
    assert np.sqrt(np.mean((ours - expected.to_numpy()) ** 2)) <= 0.2
    misfit = np.sqrt(np.mean((ours - pd.read_csv(measured).to_numpy()[1:, 1:]) ** 2))
    assert misfit <= 1.45
    assert result.summary["observations"]["rmse"] == pytest.approx(misfit, rel=1e-9)
    assert result.summary["energy_error"] <= 1e-6
    np.testing.assert_allclose(result.annual["thaw_depth"][:2], [0.62, 0.41], atol=0.03)
    assert result.probes["time"].iloc[-1] == 756 * DAY
