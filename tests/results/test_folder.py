"""What a result folder holds, and what it protects."""

import csv
import json
import os
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr

import pf_fem as pf
from helpers import DAY, MESH_KINDS, SOIL, dimension_of, finish, make_case, unit_mesh
from pf_fem.results import files, xdmf


def test_a_result_is_replaced_only_when_asked_and_then_only_our_files(tmp_path):
    pf.run(make_case(output={"every": "1 d"}), tmp_path)
    mine = [tmp_path / name for name in ("notes.txt", "fields/mine.h5", "checkpoints/keep.ckpt")]
    for path in mine:
        path.write_text("mine")
    with pytest.raises(pf.InputError, match=r"resume=True.*overwrite=True"):
        pf.run(make_case(), tmp_path)
    with pytest.raises(pf.InputError, match="outside the mesh"):
        pf.run(make_case(output={"probes": {"p": {"depth": 9}}}), tmp_path, overwrite=True)
    assert len(pf.Result(tmp_path).times) == 21
    assert pf.run(make_case(), tmp_path, overwrite=True).times == [0, 20 * DAY]
    assert len(list(tmp_path.glob("fields/0*"))) == 2
    assert all(path.read_text() == "mine" for path in mine)


@pytest.mark.parametrize("name", ["case.toml", "probes.csv", "run.json"])
def test_somebody_elses_file_of_our_name_is_never_touched(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(pf.InputError, match=name):
        pf.run(make_case(), tmp_path, overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_folder_that_cannot_be_made(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(pf.InputError, match="cannot be the result folder"):
        pf.run(make_case(), tmp_path / "file/out")


def test_a_later_format_is_refused(tmp_path):
    pf.run(make_case(), tmp_path)
    manifest = json.loads((tmp_path / "run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(manifest | {"format_version": 99}))
    with pytest.raises(pf.InputError, match="Upgrade"):
        pf.Result(tmp_path)


def test_a_temporary_folder_goes_with_its_result():
    result = pf.run(make_case())
    folder = result.folder
    assert len(result.probes) == 21
    del result
    assert not folder.exists()


@pytest.mark.parametrize("kind", MESH_KINDS)
def test_fields_and_probes_hold_the_cells_values(kind, tmp_path):
    tables = {"mesh": unit_mesh(kind, 4, tmp_path), "time": {"end": "4 d", "step": "1 d"}}
    tables["initial"] = {"temperature": "-2 + x + depth"}
    cells = finish(make_case(**tables)).to_frame()
    probes = {f"p{i}": row.to_dict() for i, row in cells.filter(list("xyz")).iloc[:20].iterrows()}
    result = pf.run(make_case(**tables, output={"probes": probes}))
    fields, last = result.fields(), result.probes.iloc[-1]
    for name in ("temperature", "liquid_fraction", "enthalpy", "depth"):
        np.testing.assert_array_equal(fields[name], cells[name])
    sizes = fields.compute_cell_sizes()[("Length", "Area", "Volume")[dimension_of(kind) - 1]]
    np.testing.assert_allclose(
        sizes, cells.volume, rtol=0.2 if kind == "sloping hexahedron" else 1e-9
    )
    np.testing.assert_allclose(last[list(probes)], cells.temperature[:20], atol=1e-10)
    liquid = last[[f"{name}_liquid_fraction" for name in probes]]
    np.testing.assert_allclose(liquid, cells.liquid_fraction[:20], atol=1e-10)


@pytest.mark.parametrize("kind", ["interval", "quadrilateral", "gmsh triangle"])
def test_probes_are_second_order(kind, tmp_path):
    places = np.random.default_rng(0).uniform(0, 1, (60, 2))
    flat = kind != "interval"
    probes = {
        f"p{i}": {"depth": d} | ({"x": x} if flat else {})
        for i, (x, d) in enumerate(places.tolist())
    }
    field = "cos(2*pi*depth)" + (" * cos(pi*x)" if flat else "")
    exact = np.cos(2 * np.pi * places[:, 1]) * (np.cos(np.pi * places[:, 0]) if flat else 1)
    errors = []
    for cells in (10, 40):
        tables = {"mesh": unit_mesh(kind, cells, tmp_path), "initial": {"temperature": field}}
        case = make_case(
            **tables, boundaries={}, time={"end": 1, "step": 1}, output={"probes": probes}
        )
        errors.append(np.std(pf.run(case).probes[list(probes)].iloc[0] - exact))
    assert np.log(errors[0] / errors[1]) / np.log(4) > 1.8


def test_a_snapshot_costs_the_same_however_many_came_before(tmp_path, monkeypatch):
    written = []
    monkeypatch.setattr(
        xdmf,
        "replace_file",
        lambda path, text: (written.append(len(text)), files.replace_file(path, text)),
    )
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    pf.run(make_case(time={"end": "400 d", "step": "1 d"}, output={"every": "1 d"}), tmp_path)
    assert len(pf.Result(tmp_path).times) == 401
    assert sum(written) < 6 * (tmp_path / "fields.xdmf").stat().st_size


def test_names_stay_text(tmp_path):
    names = ["=1+1", 'a,"b"', "-5 m", "<é&%s>"]
    case = make_case(
        materials={names[3]: SOIL},
        output={"probes": {n: {"depth": 0.1} for n in names}, "lines": {n: {} for n in names}},
        time={"start": "2024-02-28", "end": "2 d", "step": "12 h"},
    )
    result = pf.run(case, tmp_path)
    for table in tmp_path.glob("*.csv"):
        with table.open(encoding="utf-8") as file:
            header, *rows = csv.reader(file)
        assert all(len(row) == len(header) for row in rows)
        assert not any(cell.startswith(("=", "-")) for cell in (*header, *(row[0] for row in rows)))
    assert list(result.probes.columns[2::2]) == list(result.annual["line"]) == names
    assert str(result.probes["date"][3]) == "2024-02-29 12:00:00"
    assert (
        ElementTree.parse(tmp_path / "fields.xdmf").find(".//Information").get("Value") == names[3]
    )

    for line in (None, names[0]):
        dataset = result.to_xarray(line)
        assert all(variable.attrs["units"] for variable in dataset.data_vars.values())
        dataset.to_netcdf(tmp_path / "copy.nc")
        xr.testing.assert_allclose(
            xr.load_dataset(tmp_path / "copy.nc", decode_timedelta=False), dataset
        )
