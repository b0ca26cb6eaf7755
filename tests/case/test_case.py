"""Reading a case, and refusing a bad one with the file, the key and the mend."""

import copy
import warnings

import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

import pf_fem as pf
from helpers import CLOSURES, SOIL, finish, layered_gmsh, make_case, rock, tables, write_case
from pf_fem.case import toml

TABLE = {"type": "table", "temperature": [-3, -2, -1]}
UNDER = {"type": "hysteresis", "envelope": {"type": "exponential", "b": 3}}


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("tiem", {}, "tiem: unknown key. Did you mean 'time'"),
        (
            "materials.soil.water_contnet",
            1,
            "water_contnet: unknown key. Did you mean 'water_content'",
        ),
        ("materials.soil.water_content", 40, "water_content: should be less than or equal to 1"),
        ("materials.soil.water_content", "0.4", "water_content: should be a valid number"),
        (
            "materials.soil.heat_capacity.frozen",
            -1,
            "heat_capacity.frozen: should be greater than 0",
        ),
        ("materials.soil.heat_capacity", {"frozen": 1}, "heat_capacity.thawed: is missing"),
        ("materials.soil.conductivity.mixing", "mean", "mixing: should be 'arithmetic'"),
        ("materials.soil.freezing_curve.type", "exponental", "Did you mean 'exponential'"),
        ("materials.soil.freezing_curve", {"b": 1}, "freezing_curve: needs a type"),
        (
            "materials.soil.freezing_curve",
            TABLE | {"value": [0.1, 0.5, 0.4]},
            "value: is not monotone",
        ),
        ("materials.soil.closure", UNDER, "closure.envelope: lies under the freezing curve"),
        ("materials.soil.closure", "kinetic", "closure.rate: is missing"),
        ("materials.soil.depth", [2, 1], r"depth: is \[2.0, 1.0\]"),
        ("materials.soil.preset", "slit", "preset: is unknown. Did you mean 'silt'"),
        ("materials.soil.soil", {"porosity": 45}, "soil.soil.porosity: should be less than"),
        ("boundaries.top.heat_flux", 1, "top: give exactly one of"),
        ("boundaries.top.snow", {"depth": 1, "conductivity": 1}, "snow: goes with air_temperature"),
        ("boundaries.top.temperature", "sinn(t)", "temperature: cannot read .* Did you mean 'sin'"),
        ("boundaries.top.temperature", -300, "temperature: is -300, but must be between"),
        ("boundaries.top.temperature", float("nan"), "temperature: should be a finite number"),
        ("initial.liquid_fraction", 1.5, "liquid_fraction: is 1.5"),
        ("initial.temperature", {"depth": [0, 2, 1], "value": [1, 2, 3]}, "depth: is not monotone"),
        ("mesh.column.top_cell", 0.1, "mesh.column: give exactly one of cells, top_cell"),
        ("mesh", {"box": {"size": [1, 1], "cells": [2, 2, 2]}}, "mesh.box.cells: needs 2"),
        ("time.step", "1 month", "time.step: '1 month' is not a duration"),
        ("time.step", 0.001, "time.step: .* the limit is 100,000,000"),
        ("time.end", "2030-01-01", "time.start: is missing"),
        ("time.start", "01/02/2030", "time.start: .* is not a date"),
        ("time.tolerance", 0.1, "tolerance: goes with step"),
        ("output.every", 1, "output.every: .* the limit is 100,000"),
        ("output.probes.time.depth", 1, "probes.time: is the name of another column"),
        ("time.end.unit", "d", "end is not a table"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_the_schema_names_file_and_key(tmp_path, key, value, message):
    path = write_case(tmp_path)
    with pytest.raises(pf.InputError, match=message) as caught:
        pf.Case.from_file(path, {key: value})
    assert str(caught.value).startswith(f"{path}: {key.split('.')[0]}")


BOX = {"box": {"size": [1.0, 1.0], "cells": [2, 2]}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"materials": {"a": rock(1, depth=[0, 1])}}, "depth 1.025 m has no material"),
        ({"materials": {"a": rock(1), "b": rock(1, depth=[1, 2])}}, "two materials, a and b"),
        (
            {"materials": {"a": rock(1, region="fill")}},
            "materials.a.region: the mesh has no region",
        ),
        ({"boundaries": {"Top": {"temperature": 1}}}, "Did you mean 'top'"),
        ({"boundaries": {"top": {"temperature": "log(5*day - t)"}}}, "is -inf at t = 5 d"),
        ({"initial": {"temperature": "sqrt(z)"}}, r"initial.temperature: is nan at \(-"),
        ({"mesh": {"column": {"depth": 1, "cells": 10**12}}}, "do not fit in memory"),
        ({"mesh": {"column": {"depth": 1, "top_cell": 1e-13}}}, "do not fit in memory"),
        ({"mesh": {"box": {"size": [1, 1, 1], "cells": [10**4] * 3}}}, "do not fit in memory"),
        ({"mesh": {"file": "absent.msh"}}, "mesh.file: .*absent.msh"),
        ({"mesh": {"column": {"depth": 1, "cells": 2}, "axisymmetric": True}}, "needs a 2D mesh"),
        (
            {"mesh": BOX | {"axisymmetric": True}, "boundaries": {"left": {"heat_flux": 1}}},
            "on the axis",
        ),
        ({"output": {"probes": {"deep": {"depth": 2.1}}}}, "probes.deep: .* outside the mesh"),
        ({"mesh": BOX, "output": {"probes": {"p": {"depth": 0.1}}}}, "probes.p: needs x"),
        ({"mesh": BOX, "output": {"lines": {"a": {"x": 3}}}}, "lines.a: lies outside the mesh"),
        ({"initial": {"temperature": "steady"}, "boundaries": {}}, "needs a boundary"),
        ({"solver": {"petsc_options": {"ksp_type": "nonsense"}}}, "petsc_options: .*nonsense"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_refusals_that_need_the_mesh(changes, message):
    with pytest.raises(pf.InputError, match=message):
        pf.run(make_case(**changes))


def test_a_wrong_region_lists_the_right_ones(tmp_path):
    case = make_case(
        mesh=layered_gmsh(tmp_path / "a.msh", 2, 0.5), materials={"a": rock(1, region="uper")}
    )
    with pytest.raises(pf.InputError, match="Choose from: upper, lower") as caught:
        pf.check(case)
    assert "lower (2)" in caught.value.__notes__[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"materials": {"a": SOIL | {"heat_capacity": {"frozen": 1.9, "thawed": 2.8}}}}, "not MJ"),
        ({"materials": {"a": SOIL | {"latent_heat": 334e3}}}, "per kg"),
        ({"mesh": {"column": {"depth": 20000.0, "cells": 5}}}, "millimetres"),
        ({"initial": {"temperature": 271.15}}, "not kelvin"),
        ({"initial": {"temperature": "271.15 + 0.03*depth"}}, "not kelvin"),
        (
            {"materials": {"a": rock(1, depth=[0, 2]), "b": rock(1, depth=[2, 3])}},
            "b holds no cell",
        ),
        ({"solver": {"petsc_options": {"ksp_tpye": "cg"}}}, "ksp_tpye was not used"),
        (
            {
                "materials": {"a": SOIL | {"closure": CLOSURES["lagged"]}},
                "time": {"end": "1 d", "step": "auto"},
            },
            "lagged can oscillate",
        ),
    ],
)
def test_unlikely_input_gets_a_warning(changes, message):
    with pytest.warns(pf.InputWarning, match=message):
        result = pf.run(make_case(**{"time": {"end": "1 d", "step": "1 d"}} | changes))
    assert len(result.summary["warnings"]) == 1


def test_ordinary_input_gets_none():
    with warnings.catch_warnings(action="error"):
        assert pf.run(make_case()).summary["warnings"] == []


def rich_tables():
    series = {"file": "air.csv", "column": "air", "repeat": True, "trend": "0.04 / yr"}
    return tables(
        materials={
            "a": SOIL | {"depth": [0, 1], "closure": CLOSURES["lagged"], "heat_source": "x"},
            "b": {"preset": "silt", "depth": [1, float("inf")], "closure": CLOSURES["kinetic"]},
        },
        initial={"temperature": {"depth": [0, 1], "value": [1, -1]}},
        boundaries={
            "top": {"air_temperature": series, "snow": {"depth": 0.1, "conductivity": 0.3}}
        },
        time={"start": "2020-01-01", "end": "2021-01-01T06:00", "step": "auto"},
        output={"every": "1 d", "probes": {"a.b": {"depth": 1}}},
        solver={"petsc_options": {"ksp_rtol": 1e-3}},
        spinup={"period": "1 yr"},
    )


def test_the_case_as_run_reads_back_the_same(tmp_path):
    (tmp_path / "out").mkdir()
    case = pf.Case.from_file(
        write_case(tmp_path, **rich_tables()), {'output.probes."a.b".depth': 2}
    )
    (tmp_path / "out/case.toml").write_text(toml.dumps(case, tmp_path / "out"))
    again = pf.Case.from_file(tmp_path / "out/case.toml")
    assert dict(again).keys() == dict(case).keys()
    assert toml.plain(again, tmp_path) == toml.plain(case, tmp_path)
    assert again.boundaries["top"].air_temperature.file == tmp_path / "air.csv"
    assert again.time.duration == 366.25 * 86400
    assert again.output.probes["a.b"].depth == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows(tmp_path, encoding):
    path = write_case(tmp_path)
    expected = toml.plain(pf.Case.from_file(path))
    path.write_bytes(("# 5 °C\n" + path.read_text()).replace("\n", "\r\n").encode(encoding))
    assert toml.plain(pf.Case.from_file(path)) == expected


def test_a_case_built_from_classes_equals_the_file():
    soil = pf.Material(
        water_content=0.4,
        heat_capacity=pf.HeatCapacity(frozen=1.9e6, thawed=2.8e6),
        conductivity=pf.Conductivity(frozen=2.2, thawed=1.4),
        freezing_curve=pf.Exponential(b=2),
        closure=pf.Hysteresis(envelope=pf.Exponential(b=0.5)),
    )
    case = pf.Case(
        mesh=pf.Mesh(column=pf.Column(depth=2, cells=40)),
        materials={"soil": soil},
        initial=pf.Initial(temperature=lambda x, t: -2 + 0 * x[0]),
        boundaries={
            "top": pf.Boundary(temperature=lambda x, t: -2 + 10 * np.sin(np.pi * t / 864e3))
        },
        time=pf.Time(end="20 d", step="1 d"),
    )
    same = make_case(materials={"soil": SOIL | {"closure": CLOSURES["hysteresis"]}})
    np.testing.assert_allclose(
        pf.run(case).fields()["temperature"], finish(same).to_frame().temperature, atol=1e-9
    )
    with pytest.raises(pf.InputError, match=r"Material\.water_content"):
        soil.replace(water_content=40)


def keys_of(table, prefix=()):
    for key, value in table.items():
        yield (*prefix, key)
        if isinstance(value, dict):
            yield from keys_of(value, (*prefix, key))


SCALARS = st.one_of(
    st.floats(),
    st.integers(-(2**70), 2**70),
    st.booleans(),
    st.text(max_size=8),
    st.dates(),
    st.datetimes(),
    st.times(),
    st.sampled_from(
        ["auto", "steady", "1 d", "power", "table", "tangent", "kinetic", "~x", "9999-12-31"]
    ),
)
NAMES = st.sampled_from(sorted({key[-1] for key in keys_of(rich_tables())}))
JUNK = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=3),
    max_leaves=4,
)


@pytest.mark.long
@settings(max_examples=1200)
@given(st.sampled_from(list(keys_of(rich_tables()))), JUNK)
def test_any_value_gives_a_case_or_our_error(tmp_path_factory, key, junk):
    data = table = copy.deepcopy(rich_tables())
    for name in key[:-1]:
        table = table[name]
    table[key[-1]] = junk
    path = tmp_path_factory.getbasetemp() / "junk.toml"
    path.write_text(tomli_w.dumps(data))
    try:
        assert pf.Case.from_file(path).time.duration > 0
    except pf.InputError as error:
        assert error.file == path


@settings(max_examples=200)
@given(st.binary(max_size=60) | st.text("[]{}=\"'.,\na1 #", max_size=30).map(str.encode))
def test_any_bytes_give_our_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "bytes.toml"
    path.write_bytes(content)
    with pytest.raises(pf.InputError, match=r"bytes\.toml"):
        pf.Case.from_file(path)
