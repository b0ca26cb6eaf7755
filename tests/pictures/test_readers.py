"""`fields.xdmf` in other people's readers: one object, with every field, at the right times."""

import json
import os
import re
import shutil
import subprocess
import time

import numpy as np
import pytest
import pyvista as pv

import pf_fem as pf
from helpers import DAY, ROOT, SOIL, command, start, unit_mesh, wait, write_case

FIELDS = {"temperature", "liquid_fraction", "enthalpy", "heat_flux", "material", "depth"}
KINDS = ("interval", "quadrilateral", "gmsh tetrahedron")
MATERIALS = {'<silt> & "clay" ?>': SOIL | {"depth": [0, 0.5]}, "é": SOIL | {"depth": [0.5, 1]}}
READ_IN_PARAVIEW = """
import json, sys
from paraview import servermanager, simple

found = []
for path in sys.argv[1:]:
    for reader in (
        simple.XDMFReader(FileNames=[path]),
        simple.Xdmf3ReaderS(FileName=[path]),
        simple.Xdmf3ReaderT(FileName=[path]),
    ):
        reader.UpdatePipelineInformation()
        times, snapshots = list(reader.TimestepValues), []
        for time in (times[1], times[-1]):
            reader.UpdatePipeline(time)
            grid = reader.GetClientSideObject().GetOutputDataObject(0)
            assert grid.GetClassName() == "vtkUnstructuredGrid", (reader, grid.GetClassName())
            data = grid.GetCellData()
            arrays = map(data.GetArray, range(data.GetNumberOfArrays()))
            snapshots.append({
                a.GetName(): [a.GetValue(i) for i in range(a.GetNumberOfValues())] for a in arrays
            })
        found.append([path, times, grid.GetBounds(), snapshots])
print(json.dumps(found))
"""


def fields_of(result):
    return FIELDS | ({"warmest"} if result._stored.layout["dimension"] > 1 else set())


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """A result from two ranks in each dimension, and one that was killed."""
    folders = {}
    for kind in KINDS:
        home = tmp_path_factory.mktemp("run")
        mesh = unit_mesh(kind, 5, home)
        case = write_case(home, mesh=mesh, materials=MATERIALS, output={"every": "5 d"})
        command("run", case, "-o", home / "out", ranks=2)
        folders[kind] = home / "out"
    home = tmp_path_factory.mktemp("killed")
    mesh, clock = unit_mesh("hexahedron", 4, home), {"end": "10 yr", "step": "1 h"}
    case = write_case(home, mesh=mesh, time=clock, output={"every": "5 d"})
    process = start("run", case, "-o", home / "out")
    try:
        while process.poll() is None and not (home / "out/fields/000006.h5").exists():
            time.sleep(0.01)
    finally:
        process.kill()
    wait(process)
    assert "<?spare" in (home / "out/fields.xdmf").read_text()
    return folders | {"killed": home / "out"}


@pytest.fixture
def pvpython():
    if not (program := shutil.which("pvpython")):
        pytest.skip("ParaView's pvpython is not on the PATH")

    def run(script, *arguments, folder):
        (folder / "script.py").write_text(script)
        # Debian's pvpython finds its Python through the PATH, where ours must not come first.
        environment = {"PATH": os.defpath, "HOME": str(folder)}
        line = [program, "script.py", *arguments]
        done = subprocess.run(line, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert "ERR" not in done.stderr
        return done.stdout

    return run


@pytest.mark.parametrize("kind", [*KINDS, "killed"])
def test_pyvista_reads_one_grid_at_each_time(runs, kind):
    result, reader = pf.Result(runs[kind]), pv.XdmfReader(runs[kind] / "fields.xdmf")
    count = max(len(result.times), 6) if kind == "killed" else 5
    assert list(reader.time_values) == [5 * DAY * number for number in range(count)]
    for moment in reader.time_values:
        reader.set_active_time_value(moment)
        grid, expected = reader.read(), result.fields(moment)
        assert isinstance(grid, pv.UnstructuredGrid)
        assert set(grid.cell_data) == fields_of(result)
        for name in fields_of(result):
            np.testing.assert_array_equal(grid[name], expected[name])
    sizes = grid.compute_cell_sizes()
    size = sizes["Length"] + sizes["Area"] + sizes["Volume"]
    assert size.min() > 0
    assert size.sum() == pytest.approx(1)
    up = result._stored.layout["dimension"] - 1
    np.testing.assert_allclose(-grid.cell_centers().points[:, up], grid["depth"], atol=1e-6)


def test_paraview_reads_one_grid_at_each_time(runs, pvpython, tmp_path):
    paths = {str(folder / "fields.xdmf"): pf.Result(folder) for folder in runs.values()}
    found = json.loads(pvpython(READ_IN_PARAVIEW, *paths, folder=tmp_path).splitlines()[-1])
    assert len(found) == 3 * len(paths)
    for path, times, bounds, snapshots in found:
        assert times == paths[path].times
        for moment, arrays in zip((times[1], times[-1]), snapshots, strict=True):
            expected = paths[path].fields(moment)
            assert set(arrays) == fields_of(paths[path])
            np.testing.assert_allclose(bounds, expected.bounds)
            for name in arrays:
                np.testing.assert_array_equal(arrays[name], expected[name].ravel())


def test_the_documented_script_finds_the_zero_surface(runs, pvpython, tmp_path):
    script = re.search(
        r"```python\n(from paraview.*?)```", (ROOT / "docs/paraview.md").read_text(), re.S
    )[1]
    (tmp_path / "building.out").symlink_to(runs["gmsh tetrahedron"])
    pvpython(script.replace("200 * 86400", "5 * 86400"), folder=tmp_path)
    surface = pv.read(tmp_path / "zero.vtp")
    field = pf.Result(runs["gmsh tetrahedron"]).fields(5 * DAY).cell_data_to_point_data()
    expected = field.contour([0.0], scalars="temperature")
    assert surface.area == pytest.approx(expected.area, rel=1e-5)
    assert surface.area > 0.5
