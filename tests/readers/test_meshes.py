"""Meshes made by gmsh, meshio, VTK and DOLFINx, read back and measured by DOLFINx."""

import signal
import subprocess
import sys
import time
from contextlib import contextmanager

from mpi4py import MPI  # isort: skip
import basix.ufl
import dolfinx
import gmsh
import meshio
import numpy as np
import pytest
import ufl

from pf_fem.readers.meshes import isolation, read_mesh
from pf_fem.readers.meshes.convert import convert
from pf_fem.readers.meshes.vtu import read_vtu
from pf_fem.readers.meshes.xdmf import read_xdmf
from pf_fem.support.errors import InputError

FORMATS = [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)]
SQUARE = np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
HALVES = [("line", [[2, 3]]), ("triangle", [[0, 1, 2], [0, 2, 3]])]


def cell_volumes(arrays):
    """The volume of each cell as DOLFINx sees it, by quadrature of its Jacobian."""
    dimension = arrays.points.shape[1]
    element = basix.ufl.element("Lagrange", arrays.cell_type, 1, shape=(dimension,))
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, arrays.cells, ufl.Mesh(element), arrays.points)
    where, weights = basix.make_quadrature(element.cell_type, 4)
    slopes = basix.ufl.element("Lagrange", arrays.cell_type, 1).tabulate(1, where)[1:]
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0]][..., :dimension]
    jacobians = np.einsum("dqv,cvx->cqxd", slopes, corners - corners[:, :1])
    volumes = np.empty(len(corners))
    volumes[mesh.topology.original_cell_index] = np.abs(np.linalg.det(jacobians)) @ weights
    return volumes


def regions(arrays):
    volumes = cell_volumes(arrays)
    return {g.name or g.number: volumes[g.members].sum() for g in arrays.regions}


def boundaries(arrays):
    """The length or area of each boundary, whose quadrilaterals must be tensor products."""
    sizes = {}
    for group in arrays.boundaries:
        corners = arrays.points[group.members]
        span = corners[:, -1] - corners[:, 0]
        if corners.shape[1] > 2:
            span = np.cross(span, corners[:, 2] - corners[:, 1]) / 2
        sizes[group.name or group.number] = np.linalg.norm(span, axis=1).sum()
    return sizes


def noted(arrays, words):
    return sum(words in note for note in arrays.notes) == 1


@contextmanager
def session():
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield gmsh.model
    finally:
        gmsh.finalize()


def save(folder, version=4.1, binary=0):
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.option.setNumber("Mesh.Binary", binary)
    gmsh.write(str(folder / "site.msh"))
    return folder / "site.msh"


def two_layers(model, joined=True, sizes=(0.5, 0.5)):
    """2 m wide: 1 m of peat in quadrilaterals, on 2 m of silt in triangles."""
    model.occ.addRectangle(0, -1, 0, 2, 1)
    model.occ.addRectangle(0, -3, 0, 2, 2)
    if joined:
        model.occ.removeAllDuplicates()
    model.occ.synchronize()
    for tag, name in enumerate(["peat", "silt é"], 1):
        model.addPhysicalGroup(2, [tag], name=name)
        model.mesh.setSize(model.getBoundary([(2, tag)], recursive=True), sizes[tag - 1])
    model.addPhysicalGroup(2, [1, 2], 30)
    for name, y in (("surface", 0), ("contact", -1)):
        curves = model.getEntitiesInBoundingBox(-1, y - 0.1, -1, 3, y + 0.1, 1, dim=1)
        model.addPhysicalGroup(1, [tag for _, tag in curves], name=name)
    model.mesh.setRecombine(2, 1)
    model.mesh.generate(2)


def assert_two_layers(arrays):
    assert regions(arrays) == pytest.approx({"peat": 2, "silt é": 4, 30: 6})
    assert boundaries(arrays) == pytest.approx({"surface": 2, "contact": 2})
    assert cell_volumes(arrays).sum() == pytest.approx(6)


def written(folder, points, cells, tags=None):
    """A Gmsh file of these points and cells."""
    tags = tags or [[1] * len(nodes) for _, nodes in cells]
    data = {"gmsh:physical": tags, "gmsh:geometrical": [[1] * len(t) for t in tags]}
    meshio.write(folder / "site.msh", meshio.Mesh(points, cells, cell_data=data), "gmsh22")
    return folder / "site.msh"


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize(("version", "binary"), FORMATS)
def test_gmsh_formats_with_mixed_cells_and_overlapping_groups(tmp_path, version, binary, order):
    with session() as model:
        two_layers(model)
        model.mesh.setOrder(order)
        arrays = read_mesh(save(tmp_path, version, binary))
    assert_two_layers(arrays)
    assert noted(arrays, "quadrilaterals into triangles") and noted(arrays, "more than one region")
    assert len(arrays.notes) == 2 + (order > 1)
    assert len(np.unique(arrays.cells)) == len(arrays.points)


@pytest.mark.parametrize(("version", "binary"), FORMATS)
def test_partitioned_meshes_are_whole_again(tmp_path, version, binary):
    with session() as model:
        two_layers(model)
        model.mesh.partition(3)
        assert_two_layers(read_mesh(save(tmp_path, version, binary)))


@pytest.mark.parametrize("binary", [0, 1])
def test_parametric_nodes_and_cells_in_no_group(tmp_path, binary):
    with session() as model:
        two_layers(model)
        model.removePhysicalGroups([(2, 2), (2, 30)])
        gmsh.option.setNumber("Mesh.SaveAll", 1)
        gmsh.option.setNumber("Mesh.SaveParametric", 1)
        arrays = read_mesh(save(tmp_path, 4.1, binary))
    assert regions(arrays) == pytest.approx({"peat": 2})
    assert cell_volumes(arrays).sum() == pytest.approx(6)
    assert noted(arrays, "in no region")


def test_layers_meshed_apart_are_joined_if_their_nodes_match_and_else_refused(tmp_path):
    with session() as model:
        two_layers(model, joined=False)
        arrays = read_mesh(save(tmp_path))
    assert_two_layers(arrays)
    assert noted(arrays, "Merged 5 nodes")
    with session() as model, pytest.raises(InputError, match="shares no facet"):
        two_layers(model, joined=False, sizes=(0.5, 0.3))
        read_mesh(save(tmp_path))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("kind", ["hexahedra", "prisms", "pyramids"])
def test_extruded_cells_are_kept_or_split_conformingly(tmp_path, kind, order):
    with session() as model:
        model.occ.addRectangle(0, 0, 0, 2, 1)
        model.occ.extrude([(2, 1)], 0, 0, 0.5, [3], recombine=True)
        if kind == "pyramids":
            model.occ.extrude([(2, 1)], 0, 0, -1)
        model.occ.synchronize()
        if kind != "prisms":
            model.mesh.setRecombine(2, 1)
        volumes = model.getEntities(3)
        model.addPhysicalGroup(3, [tag for _, tag in volumes], name="ground")
        model.addPhysicalGroup(2, [t for _, t in model.getBoundary(volumes, oriented=False)], 7)
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.3)
        gmsh.option.setNumber("Mesh.OptimizePyramids", 1)
        model.mesh.generate(3)
        model.mesh.setOrder(order)
        arrays = read_mesh(save(tmp_path))
    height = 1.5 if kind == "pyramids" else 0.5
    assert arrays.cell_type == ("hexahedron" if kind == "hexahedra" else "tetrahedron")
    assert kind == "hexahedra" or noted(arrays, f"{kind} into tetrahedra")
    assert regions(arrays) == pytest.approx({"ground": 2 * height})
    assert boundaries(arrays) == pytest.approx({7: 4 + 6 * height})
    if kind != "hexahedra":  # Any face that does not match its neighbour's would be unpaired.
        faces = np.sort(arrays.cells[:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]])
        counts = np.unique(faces.reshape(-1, 3), axis=0, return_counts=True)[1]
        assert np.count_nonzero(counts == 1) == len(arrays.boundaries[0].members)


@pytest.mark.parametrize(
    ("across", "note"), [([1, 0, 0], "x–z"), ([0, 1, 0], "y–z"), ([0.6, -0.8, 0], "vertical plane")]
)
def test_vertical_sections_in_map_coordinates(tmp_path, across, note):
    origin = np.array([437_000.1, 7_700_000.2, 150])
    arrays = read_mesh(written(tmp_path, origin + SQUARE @ [across, [0, 0, 2], [0, 0, 0]], HALVES))
    start = origin @ across if note != "vertical plane" else 0
    assert arrays.points == pytest.approx(SQUARE[:, :2] * [1, 2] + [start, 150], abs=1e-8)
    assert noted(arrays, note)


def test_a_column_of_lines_with_an_unused_node(tmp_path):
    points = [[5.0, 5, 0], [9, 9, 9], [5, 5, -1], [5, 5, -3]]
    cells = [("vertex", [[0]]), ("line", [[0, 2], [3, 2]])]
    arrays = read_mesh(written(tmp_path, points, cells, [[4], [1, 2]]))
    assert arrays.points.tolist() == [[0], [-1], [-3]]
    assert regions(arrays) == pytest.approx({1: 1, 2: 2})
    assert arrays.boundaries[0].members.tolist() == [[0]]
    assert noted(arrays, "Dropped 1 node") and noted(arrays, "along z")


def test_a_dart_is_cut_along_its_inner_diagonal(tmp_path):
    points = [[0.0, 0, 0], [4, -1, 0], [3, 0, 0], [4, 1, 0]]
    for turn in range(4):
        cells = [("quad", [np.roll(range(4), turn)]), ("triangle", [[1, 2, 3]])]
        assert regions(read_mesh(written(tmp_path, points, cells))) == pytest.approx({1: 4})


def test_repeats_strays_and_islands_are_reported(tmp_path):
    cells = [("line", [[1, 3], [2, 3]]), ("quad", [[0, 1, 2, 3], [3, 2, 1, 0], [7, 6, 5, 4]])]
    arrays = read_mesh(written(tmp_path, np.r_[SQUARE, SQUARE + [3, 0, 0]], cells))  # noqa: RUF005
    assert regions(arrays) == pytest.approx({1: 2})
    assert boundaries(arrays) == pytest.approx({1: 1})
    assert all(noted(arrays, words) for words in ("repeats", "1 of the 2", "2 separate pieces"))


@pytest.mark.parametrize(
    ("corner", "cells", "message"),
    [
        ([1, 1, 0.5], HALVES, "curved or tilted surface"),
        ([1, np.nan, 0], HALVES, "element 1 has a node with impossible coordinates"),
        ([1, -1, 0], HALVES, r"element 2 at \(0.666667, -0.333333\) .* inverted"),
        ([1, 1, 0], [("line", [[0, 1], [1, 2]])], "only lines"),
        ([1, 1, 0], [("vertex", [[0]])], "no cells"),
        ([1, 1, 0], [("triangle", [[0, 1, 9]])], "element 1 refers to a node"),
    ],
)
def test_what_cannot_be_converted_is_refused(tmp_path, corner, cells, message):
    with pytest.raises(InputError, match=f"site.msh: .*{message}"):
        read_mesh(written(tmp_path, [*SQUARE[:2], corner, SQUARE[3]], cells))


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r"), ("utf-16", "\r\n"), ("cp1252", "\r\n")]
)
def test_text_saved_on_other_systems(tmp_path, encoding, newline):
    with session() as model:
        two_layers(model)
        path = save(tmp_path)
    path.write_text(path.read_text("utf-8"), encoding, newline=newline)
    assert_two_layers(read_mesh(path))


def test_scripts_are_never_run_and_the_callers_session_is_left_alone(tmp_path):
    marker = tmp_path / "marker"
    script = f'Printf("ran") > "{marker}";\n'
    with session() as model:
        two_layers(model)
        path = save(tmp_path)
        for name in ("site.msh.opt", "site.opt", "script.msh", "script.geo"):
            (tmp_path / name).write_text(script)
        before = model.getEntities(), signal.getsignal(signal.SIGINT)
        assert_two_layers(read_mesh(path))
        with pytest.raises(InputError, match="not a Gmsh"):
            read_mesh(tmp_path / "script.msh")
        with pytest.raises(InputError, match=r"gmsh -3 script\.geo"):
            read_mesh(tmp_path / "script.geo")
        assert (model.getEntities(), signal.getsignal(signal.SIGINT)) == before
        assert not marker.exists()
        gmsh.open(str(path))
        assert marker.exists()  # So the danger is real, and this test would see it.


@pytest.mark.parametrize(("version", "binary"), FORMATS)
@pytest.mark.filterwarnings("error")
def test_damaged_gmsh_files_give_a_mesh_or_our_error(tmp_path, version, binary):
    with session() as model:
        two_layers(model, sizes=(1, 1))
        path = save(tmp_path, version, binary)
    content, random = path.read_bytes(), np.random.default_rng(0)
    for cut in random.integers(len(content) - 2, size=40):
        path.write_bytes(content[:cut])
        with pytest.raises(InputError):
            read_mesh(path)
    refusals = 0
    for at in random.integers(len(content), size=150):
        path.write_bytes(
            content[:at] + bytes([random.choice(list(b"09-e \n\xff"))]) + content[at + 1 :]
        )
        try:
            read_mesh(path)
        except InputError:
            refusals += 1
    assert refusals > 30


def test_a_typing_error_is_found_by_line(tmp_path):
    path = tmp_path / "site.msh"
    path.write_text(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n2\n1 0 0 0\n2 0,5 0 0\n$EndNodes\n"
        "$Elements\n1\n1 1 0 1 2\n$EndElements\n"
    )
    with pytest.raises(InputError, match="line 7: expected a number, found '0,5'"):
        read_mesh(path)


@pytest.mark.parametrize(
    ("name", "array", "options"),
    [
        ("site.vtu", "MaterialIDs", {}),
        ("site.vtu", "soil", {"binary": False}),
        ("site.xdmf", "name_to_read", {}),
        ("site.xdmf", "soil", {"data_format": "XML"}),
    ],
)
def test_cell_data_gives_regions_and_boundaries(tmp_path, name, array, options):
    points = np.r_[SQUARE, [[2, 0, 0]]]
    cells = [("triangle", [[1, 4, 2]]), ("line", [[2, 3]]), ("quad", [[0, 1, 2, 3]])]
    data = {array: [[0], [5], [3]], "porosity": [[0.3]] * 3, "bulk_element_ids": [[7], [8], [9]]}
    meshio.write(tmp_path / name, meshio.Mesh(points, cells, cell_data=data), **options)
    arrays = read_mesh(tmp_path / name)
    assert regions(arrays) == pytest.approx({0: 0.5, 3: 1})
    assert boundaries(arrays) == pytest.approx({5: 1})


def test_voxels_and_raw_appended_data_from_vtk(tmp_path):
    import pyvista
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    grid = pyvista.ImageData(dimensions=(3, 2, 2), spacing=(1, 2, 3)).cast_to_unstructured_grid()
    grid["MaterialIDs"] = np.array([1.0, 2.0])
    writer = vtkXMLUnstructuredGridWriter(file_name=str(tmp_path / "site.vtu"))
    writer.SetInputData(grid)
    writer.EncodeAppendedDataOff()
    writer.Write()
    assert regions(read_mesh(tmp_path / "site.vtu")) == pytest.approx({1: 6, 2: 6})


@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
@pytest.mark.parametrize("cell_type", ["tetrahedron", "hexahedron"])
def test_xdmf_from_dolfinx(tmp_path, cell_type, encoding):
    mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, 2, 2, 4, dolfinx.mesh.CellType[cell_type])
    mesh.topology.create_connectivity(2, 3)
    storage = dolfinx.io.XDMFFile.Encoding[encoding]
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "site.xdmf", "w", storage) as file:
        file.write_mesh(mesh)
        for dimension, above in ((3, 0.7), (2, 0.9)):
            found = dolfinx.mesh.locate_entities(mesh, dimension, lambda x, z=above: x[2] > z)
            tags = dolfinx.mesh.meshtags(mesh, dimension, found, 10 * dimension)
            tags.name = f"marks {dimension}"
            file.write_meshtags(tags, mesh.geometry)
    arrays = convert(read_xdmf(tmp_path / "site.xdmf"))
    assert regions(arrays) == pytest.approx({30: 0.25})
    assert boundaries(arrays) == pytest.approx({20: 1})
    assert arrays.notes == [f"Kept {len(arrays.cells) * 3 // 4} cells in no region."]


@pytest.mark.parametrize("facet_points", [SQUARE, SQUARE[[1, 0, 3, 2]]])
def test_a_facet_file_beside_the_mesh(tmp_path, facet_points):
    meshio.write(tmp_path / "site.xdmf", meshio.Mesh(SQUARE[:, :2], HALVES[1:]))
    facets = meshio.Mesh(facet_points[:, :2], HALVES[:1], cell_data={"name_to_read": [[4]]})
    meshio.write(tmp_path / "site_facets.xdmf", facets)
    arrays = convert(read_xdmf(tmp_path / "site.xdmf"))
    assert np.sort(arrays.boundaries[0].members).tolist() == [[2, 3]]
    assert noted(arrays, "site_facets.xdmf") and noted(arrays, "no regions")
    assert len(arrays.notes) == 2


def test_ambiguous_or_fractional_cell_data_is_not_guessed_at(tmp_path):
    path = tmp_path / "site.xdmf"
    meshio.write(path, meshio.Mesh(SQUARE, HALVES[1:], cell_data={"a": [[1, 2]], "b": [[3, 4]]}))
    arrays = convert(read_xdmf(path))
    assert not arrays.regions and noted(arrays, "('a', 'b')")
    meshio.write(path, meshio.Mesh(SQUARE, HALVES[1:], cell_data={"material": [[1, 1.5]]}))
    with pytest.raises(InputError, match="whole number"):
        read_xdmf(path)


@pytest.mark.parametrize(
    ("reader", "root"), [(read_xdmf, "Xdmf"), (read_vtu, 'VTKFile type="UnstructuredGrid"')]
)
@pytest.mark.parametrize(
    "text",
    [
        '<!DOCTYPE a [<!ENTITY other SYSTEM "other.xml">]><{}>&other;</{}>',
        '<{} xmlns:xi="http://www.w3.org/2001/XInclude"><xi:include href="other.xml"/></{}>',
    ],
)
def test_xml_links_are_refused(tmp_path, reader, root, text):
    (tmp_path / "other.xml").write_text("<Domain/>")
    (tmp_path / "site.xml").write_text(text.format(root, root.split()[0]))
    with pytest.raises(InputError, match="never followed"):
        reader(tmp_path / "site.xml")


@pytest.mark.parametrize(
    ("name", "damaged"),
    [("site.vtu", "site.vtu"), ("site.xdmf", "site.xdmf"), ("site.xdmf", "site.h5")],
)
def test_files_cut_short_are_refused(tmp_path, name, damaged):
    meshio.write(tmp_path / name, meshio.Mesh(SQUARE, HALVES))
    content = (tmp_path / damaged).read_bytes()
    (tmp_path / damaged).write_bytes(content[: len(content) // 2])
    with pytest.raises(InputError, match=f"{name}: .*(cut short|cannot read)"):
        read_mesh(tmp_path / name)


def test_a_reader_that_dies_or_hangs_gives_our_error(monkeypatch):
    with pytest.raises(InputError, match="status 3"):
        isolation.read_in_child(sys.exit, 3)
    monkeypatch.setattr(isolation, "PATIENCE", 0.3)
    with pytest.raises(InputError, match="did not end"):
        isolation.read_in_child(time.sleep, 60)


def test_importing_the_readers_loads_nothing_heavy():
    code = "import sys, pf_fem.readers.meshes, pf_fem.mesh.terrain; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"dolfinx", "mpi4py", "gmsh", "vtkmodules", "h5py", "scipy"} & set(loaded)


def test_other_peoples_meshes_have_the_volumes_that_gmsh_finds(shared_data):
    paths = sorted((shared_data / "meshes").glob("*.msh"))
    assert paths
    for path in paths:
        arrays = read_mesh(path)
        dimension = arrays.points.shape[1]
        with session() as model:
            gmsh.open(str(path))
            model.mesh.setOrder(1)

            def volume(of, entities):
                tags = [t for entity in entities for t in model.mesh.getElements(of, entity)[1]]
                return np.abs(model.mesh.getElementQualities(np.concatenate(tags), "volume")).sum()

            assert cell_volumes(arrays).sum() == pytest.approx(volume(dimension, [-1]), rel=1e-10)
            for of, sizes in ((dimension, regions(arrays)), (dimension - 1, boundaries(arrays))):
                expected = {
                    model.getPhysicalName(*group): volume(
                        of, model.getEntitiesForPhysicalGroup(*group)
                    )
                    for group in model.getPhysicalGroups(of)
                }
                assert sizes == pytest.approx(expected, rel=1e-10)
