"""Exodus, and the rarer corners of the Gmsh, XDMF and VTU formats."""

import gmsh
import meshio
import netCDF4
import numpy as np
import pytest

import pf_fem as pf
from helpers import ROOT, layered_gmsh
from pf_fem.readers.meshes import read_mesh
from pf_fem.readers.meshes.convert import convert
from pf_fem.readers.meshes.exodus import read_exodus
from pf_fem.readers.meshes.vtu import read_vtu
from pf_fem.readers.meshes.xdmf import read_xdmf

FAULTS = ROOT / "tests/faults/terrain"
DIALECTS = FAULTS / "mesh-dialects"
SQUARE = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
CELLS = {  # The corners, and the number of sides.
    "TRI3": (np.array(SQUARE)[:3, :2], 3),
    "QUAD4": (np.array(SQUARE)[:, :2], 4),
    "SHELL4": (SQUARE, 6),
    "TETRA": ([*SQUARE[:3], [0, 0, 1]], 4),
    "PYRAMID5": ([*SQUARE, [0, 0, 1]], 5),
    "WEDGE": ([*SQUARE[:3], *np.add(SQUARE[:3], [0, 0, 1])], 5),
    "HEX8": ([*SQUARE, *np.add(SQUARE, [0, 0, 1])], 6),
}


def exodus(path, points, blocks, side_sets):
    """Blocks are (number, name, type, nodes), and side sets (number, name, elements, sides)."""
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        file.setncatts({"version": np.float32(5.1), "api_version": np.float32(5.1), "title": ""})
        file.setncatts({"floating_point_word_size": np.int32(8), "file_size": np.int32(1)})

        def add(name, values, kind, *dimensions):
            for dimension, size in zip(dimensions, np.shape(values), strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            file.createVariable(name, kind, dimensions)[:] = values
            return file[name]

        file.createDimension("num_dim", len(points[0]))
        file.createDimension("num_elem", sum(len(block[3]) for block in blocks))
        file.createDimension("time_step", None)
        file.createVariable("time_whole", "f8", ["time_step"])
        for axis, values in zip("xyz", np.transpose(points), strict=False):
            add(f"coord{axis}", values, "f8", "num_nodes")
        for key, count, groups in (
            ("eb", "num_el_blk", blocks),
            ("ss", "num_side_sets", side_sets),
        ):
            add(f"{key}_prop1", [group[0] for group in groups], "i4", count)
            add(f"{key}_status", [1] * len(groups), "i4", count)
            names = np.array([group[1] for group in groups], "S33").view("S1").reshape(-1, 33)
            add(f"{key}_names", names, "S1", count, "len_name")
        for i, (_, _, kind, nodes) in enumerate(blocks, 1):
            sizes = f"num_el_in_blk{i}", f"num_nod_per_el{i}"
            add(f"connect{i}", nodes, "i4", *sizes).elem_type = kind
        for i, (_, _, elements, sides) in enumerate(side_sets, 1):
            add(f"elem_ss{i}", elements, "i4", f"num_side_ss{i}")
            add(f"side_ss{i}", sides, "i4", f"num_side_ss{i}")
    return path


def test_an_exodus_mesh_runs():
    result = pf.run(pf.Case.from_file(FAULTS / "exodus-mesh/case.toml"))
    assert (result.summary["cells"], result.fields().volume) == (2, pytest.approx(2))
    assert result.probes["p"].iloc[-1] == pytest.approx(-3, abs=1e-8)


@pytest.mark.parametrize("kind", CELLS)
def test_sides_are_numbered_as_vtk_numbers_them(tmp_path, kind):
    import pyvista

    points, count = CELLS[kind]
    sides = range(3 if kind == "SHELL4" else 1, count + 1)
    block = 1, "", kind, [np.arange(len(points)) + 1]
    path = exodus(tmp_path / "a.exo", points, [block], [(s, "", [1], [s]) for s in sides])
    reader = pyvista.ExodusIIReader(path)
    reader.side_sets.enable_all()
    arrays = convert(read_exodus(path))
    for group, theirs in zip(arrays.boundaries, reader.read()["Side Sets"], strict=True):
        ours = arrays.points[np.unique(group.members)]
        assert sorted(ours.tolist()) == sorted(theirs.points[:, : ours.shape[1]].tolist())


def test_blocks_and_side_sets_go_by_name_or_number(tmp_path):
    points = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0], [2, 1]]
    blocks = [(20, "peat", "quad", [[1, 2, 3, 4]]), (7, "", "TRI3", [[2, 5, 6], [2, 6, 3]])]
    path = exodus(tmp_path / "a.e", points, blocks, [(7, "surface", [3, 1], [2, 3])])
    arrays = convert(read_exodus(path))
    centres = arrays.points[arrays.cells].mean(axis=1)[:, 0]
    found = {(g.name, g.number): centres[g.members].mean() for g in arrays.regions}
    assert found == pytest.approx({("peat", 20): 0.5, (None, 7): 1.5})
    (surface,) = arrays.boundaries
    assert (surface.name, sorted(np.sort(surface.members).tolist())) == (
        "surface",
        [[2, 3], [2, 5]],
    )

    path.write_bytes(path.read_bytes()[:-6])
    with pytest.raises(pf.InputError, match="cut short"):
        read_exodus(path)
    with pytest.raises(pf.InputError, match="'surface' names a side that no element has"):
        read_exodus(exodus(path, points, blocks, [(7, "surface", [3], [4])]))
    with netCDF4.Dataset(path, "a") as file:
        file.renameVariable("connect1", "facconn1")
    with pytest.raises(pf.InputError, match="block 'peat' holds polyhedra"):
        read_exodus(path)
    netCDF4.Dataset(path, "w").close()
    with pytest.raises(pf.InputError, match="not an Exodus mesh"):
        read_exodus(path)


def test_parametric_nodes_of_format_2():
    arrays = read_mesh(DIALECTS / "parametric_2.2_0.msh")
    corners = arrays.points[arrays.cells]
    areas = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2
    found = {group.name: areas[group.members].sum() for group in arrays.regions}
    assert found == pytest.approx({"peat": 2, "silt": 2})


@pytest.mark.parametrize("binary", [0, 1])
def test_parametric_nodes_in_3d(tmp_path, binary):
    plain = layered_gmsh(tmp_path / "plain.msh", 3, 0.3)["file"]
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        options = {"Mesh.MshFileVersion": 2.2, "Mesh.SaveParametric": 1, "Mesh.Binary": binary}
        for key, value in ({"General.Terminal": 0} | options).items():
            gmsh.option.setNumber(key, value)
        gmsh.open(plain)
        gmsh.write(str(tmp_path / "a.msh"))
    finally:
        gmsh.finalize()
    assert b"$ParametricNodes" in (tmp_path / "a.msh").read_bytes()
    one, other = (read_mesh(tmp_path / name) for name in ("plain.msh", "a.msh"))
    assert other.points[other.cells] == pytest.approx(one.points[one.cells])


def test_periodic_links_are_warned_of():
    case = pf.Case.from_file(FAULTS / "dem-with-nodata-rim/case.toml")
    with pytest.warns(pf.InputWarning, match=r"\$Periodic"):
        pf.Simulation(case.replace(mesh={"file": DIALECTS / "periodic_4.1.msh"}))


def test_xdmf_order_and_sets():
    ordered, with_set = (convert(read_xdmf(DIALECTS / n)) for n in ("order.xdmf", "set.xdmf"))
    assert ordered.points[ordered.cells].tolist() == [[[0, 0], [1, 0], [0, -1], [1, -1]]]
    assert [(group.name, group.members.tolist()) for group in with_set.regions] == [("peat", [0])]
    assert not with_set.notes


def test_single_precision_far_from_the_origin(tmp_path):
    with pytest.raises(pf.InputError, match=r"single precision.* 0\.5 m.*local origin"):
        convert(read_vtu(DIALECTS / "utm_f4.vtu"))
    corners, cells = np.multiply(CELLS["HEX8"][0], [3.3, 3.3, 0.01]), [("hexahedron", [range(8)])]
    for name, reader in (("a.vtu", read_vtu), ("a.xdmf", read_xdmf)):
        for origin, doubts in (([4e5, 77e5, 100], 1), ([0, 0, 100], 0)):
            meshio.write(tmp_path / name, meshio.Mesh(np.float32(corners + origin), cells))
            assert len(convert(reader(tmp_path / name)).doubts) == doubts
