"""The same forms, compiled by FFCx and assembled by DOLFINx at every call."""

import fcntl
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import basix.ufl
import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem
from dolfinx import mesh as meshing

from pf_fem.assembly.grid import Grid, Place, Symbol, place_of
from pf_fem.assembly.system import System
from pf_fem.assembly.walk import BETWEEN, CELLS, SKIN, simplify
from pf_fem.support.cache import cache_folder
from pf_fem.support.environment import replace_unreadable_configuration
from pf_fem.support.typing import Floats, Indices


class DolfinxForms:
    """The `Assembler` of `assembly = "ufl"`. Each symbol becomes a DG0 function."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._mesh, geometry = grid, grid.domain.mesh, grid.domain.geometry
        topology, dimension, skin = self._mesh.topology, grid.domain.dimension, grid.skin
        topology.create_connectivity(dimension - 1, dimension)
        topology.create_connectivity(dimension, dimension - 1)
        of_cell = topology.connectivity(dimension, dimension - 1)
        facets = of_cell.array[of_cell.offsets[skin.cell] + skin.side]
        self._skin, self._to_mesh, *_ = meshing.create_submesh(
            self._mesh, dimension - 1, np.sort(facets)
        )
        self._space = cache(self._new_space)
        self._function = cache(self._new_function)
        on_skin = self._space(Place.SKIN, ()).dofmap.list
        self._skin_size = len(on_skin)
        self._skin_index = on_skin[self._to_mesh.sub_topology_to_topology(facets, True), 0]

        cells = np.arange(geometry.volume.size)
        self._shape = grid.shape_of(cells)
        between = np.stack((geometry.interior.cells, geometry.interior_side), axis=-1)
        entities = {CELLS: cells, BETWEEN: between, SKIN: np.column_stack((skin.cell, skin.side))}
        # Degree 3 integrates a hexahedron's volume exactly; one point finds a facet's middle.
        degrees = {CELLS: 3, BETWEEN: 1, SKIN: 1}
        self._measures = {
            kind: ufl.Measure(
                kind,
                self._mesh,
                subdomain_id=1,
                subdomain_data=[(1, chosen.astype(np.int32).ravel())],
                metadata={"quadrature_degree": degrees[kind]},
            )
            for kind, chosen in entities.items()
        }

    def vectors(self, outputs: Sequence[tuple[Any, Floats]]) -> Callable[[], None]:
        parts = [(self._evaluator(form), array) for form, array in outputs]

        def assemble() -> None:
            results = [(evaluate(), array) for evaluate, array in parts]
            for _, array in results:
                array[:] = 0
            for result, array in results:
                array += result if result.ndim == 1 else result.diagonal()

        return assemble

    def matrix(self, blocks: Sequence[Any], system: System) -> Callable[[], None]:
        parts = [
            (
                tuple(place_of(each) is Place.CELL for each in form.arguments()),
                self._evaluator(form),
            )
            for form in blocks
        ]
        groups, (values, diagonal, coupling) = system.groups.astype(np.int64), system.entries
        i, j = np.nonzero(~np.eye(groups.shape[1], dtype=bool))

        def assemble() -> None:
            on_cells: dict[tuple[bool, ...], Any] = {}
            for key, evaluate in parts:
                on_cells[key] = evaluate() + on_cells.get(key, 0)
            matrix = on_cells[True, True]
            if undo := system.eliminated:
                undo.pivot[:] = 1 / matrix.diagonal()
                inverse = scipy.sparse.diags_array(undo.pivot)
                row, column = inverse @ on_cells[True, False], on_cells[False, True] @ inverse
                matrix = on_cells[False, False] - on_cells[False, True] @ row
                cell = np.indices(groups.shape)[0]
                undo.row[:], undo.column[:] = _pick(row, cell, groups), _pick(column, groups, cell)
            values[diagonal] = matrix.diagonal()
            values[coupling] = _pick(matrix, groups[:, i], groups[:, j])

        return assemble

    def _evaluator(self, form: Any) -> Callable[[], Any]:
        """Gives the form's vector or sparse matrix, numbered as the grid's arrays are."""
        form = simplify(form)
        symbols = [each for each in form.coefficients() if isinstance(each, Symbol)]
        compiled = self._compile(form, symbols)
        maps = [self._spreading(place_of(argument)) for argument in form.arguments()]
        changing = [
            (self._function(symbol).x.array, self._spreading(place), symbol.values)
            for symbol in symbols
            if (place := place_of(symbol)) not in (Place.SHAPE, Place.DISTANCE)
        ]

        def evaluate() -> Any:
            for target, spreading, values in changing:
                target[:] = spreading @ values
            if len(maps) == 1:
                return maps[0].T @ fem.assemble_vector(compiled).array
            matrix = scipy.sparse.csr_array(fem.assemble_matrix(compiled).to_scipy(ghosted=True))
            return maps[0].T @ matrix[:, : maps[1].shape[0]] @ maps[1]

        return evaluate

    def _compile(self, form: Any, symbols: list[Symbol]) -> Any:
        real = {symbol: self._expression(symbol) for symbol in symbols}
        for argument in form.arguments():
            space = self._space(place_of(argument), argument.ufl_shape)
            real[argument] = ufl.Argument(space, argument.number())
        x = ufl.SpatialCoordinate(self._mesh)
        ring = 2 * ufl.pi * x[0] if self._grid.domain.axisymmetric else ufl.as_ufl(1.0)
        integrals = (
            ufl.replace(each.integrand(), real)
            * (ring("+") if each.integral_type() == BETWEEN else ring)
            * self._measures[each.integral_type()]
            for each in form.integrals()
        )
        replace_unreadable_configuration(cache_folder())
        with _compiling_into(cache_folder() / "forms", self._mesh.comm.rank == 0) as options:
            return fem.form(sum(integrals), jit_options=options, entity_maps=[self._to_mesh])

    def _expression(self, symbol: Symbol) -> Any:
        function = self._function(symbol)
        if place_of(symbol) is not Place.BETWEEN:
            return function
        # A cell holds a value for each side, and the facet takes that of the side that it is.
        facing = self._function(self._grid.normal) * ufl.FacetNormal(self._mesh)
        sides = range(self._grid.side_count)
        return sum(ufl.conditional(ufl.gt(facing[f], 0.5), function[f], 0) for f in sides)

    def _new_space(self, place: Place, shape: tuple[int, ...]) -> Any:
        shape = (self._grid.side_count,) if place is Place.BETWEEN else shape
        if place is Place.SIDES:
            # A blocked space would do, but DOLFINx cannot pair its blocks with single values.
            one = self._space(Place.CELL, ()).ufl_element()
            return fem.functionspace(self._mesh, basix.ufl.mixed_element([one] * shape[0]))
        mesh = self._skin if place in (Place.SKIN, Place.TRACE) else self._mesh
        return fem.functionspace(mesh, ("DG", 0, shape))

    def _new_function(self, symbol: Symbol) -> Any:
        if (place := place_of(symbol)) is Place.DISTANCE:
            arm = ufl.SpatialCoordinate(self._mesh) - self._function(self._grid.centre)
            return ufl.dot(arm, ufl.FacetNormal(self._mesh))
        function = fem.Function(self._space(place, symbol.ufl_shape))
        if place is Place.SHAPE:
            function.x.array[:] = self._shape[symbol.values][
                :, *map(slice, symbol.ufl_shape)
            ].ravel()
        return function

    def _spreading(self, place: Place) -> Any:
        """The matrix that takes one of the grid's arrays to the values of its DG0 function."""
        grid = self._grid
        facets = grid.numbering.index_map if grid.numbering else None
        size = facets.size_local + facets.num_ghosts if facets else 0
        rows: Indices
        columns: Indices
        if place is Place.CELL:
            size = grid.domain.geometry.volume.size
            rows = columns = np.arange(size)
        elif place is Place.SIDES and grid.numbering:
            columns = grid.numbering.of_cell.ravel()
            rows = self._space(place, (grid.side_count,)).dofmap.list.ravel()
        elif place is Place.BETWEEN:
            geometry, size = grid.domain.geometry, grid.interior.area.size
            rows = grid.interior.cells[:, 0] * grid.side_count + geometry.interior_side[:, 0]
            shape = geometry.volume.size * grid.side_count, size
            return scipy.sparse.csr_array((np.ones(size), (rows, np.arange(size))), shape)
        elif place is Place.TRACE:
            rows, columns = self._skin_index, grid.skin_facet
        else:
            size = self._skin_index.size
            rows, columns = self._skin_index, np.arange(size)
        count = self._skin_size if place in (Place.SKIN, Place.TRACE) else rows.size
        return scipy.sparse.csr_array((np.ones(rows.size), (rows, columns)), (count, size))


def _pick(matrix: Any, rows: Indices, columns: Indices) -> Floats:
    if not rows.size:
        return np.zeros(rows.shape)
    return matrix.tocsr()[rows.ravel(), columns.ravel()].reshape(rows.shape)


@contextmanager
def _compiling_into(folder: Path, leads: bool) -> Iterator[dict[str, Any]]:
    """FFCx's options. It takes a source file without a mark for the work of a living process.

    Our own lock dies with its process, so whoever holds it knows that such a file was abandoned.
    """
    folder.mkdir(exist_ok=True)
    with (folder / "lock").open("a") as lock:
        with suppress(OSError):
            if leads:
                fcntl.flock(lock, fcntl.LOCK_EX)
                for source in folder.glob("*.c"):
                    if not source.with_suffix(".c.cached").exists():
                        source.unlink()
        yield {"cache_dir": folder}
