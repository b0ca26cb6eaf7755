"""The Basic Model Interface (BMI 2.0) of CSDMS, by which a coupler drives a column.

The methods are those of `bmipy.Bmi`, which documents them. See docs/coupling.md.
"""

import os
from typing import Any, NoReturn

import bmipy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from pf_fem.case.case import Case
from pf_fem.runs.coupling import LAYERED, UNITS, CoupledColumn
from pf_fem.support.errors import InputError, RunError, suggest
from pf_fem.support.typing import Floats

SCALAR, LAYERS = 0, 1
"""The grids: one value, and a value at the centre of each cell from the surface down."""


class Bmi(bmipy.Bmi):
    """A column whose boundary values a coupler sets between steps. Nothing is written."""

    _running: CoupledColumn | None = None

    @property
    def _column(self) -> CoupledColumn:
        if self._running is None:
            raise RunError("this Bmi holds no column. Call initialize first.")
        return self._running

    def initialize(self, config_file: str | os.PathLike[str] | Case) -> None:
        """Read a case file, or take a Case, and run its spin-up."""
        case = config_file if isinstance(config_file, Case) else Case.from_file(config_file)
        self._running = CoupledColumn(case)

    def update(self) -> None:
        self._column.step()

    def update_until(self, time: float) -> None:
        self._column.advance_to(float(time))

    def finalize(self) -> None:
        self._running = None

    def get_component_name(self) -> str:
        return "pf-fem"

    def get_input_var_names(self) -> Any:
        return tuple(self._column.inputs)

    def get_output_var_names(self) -> Any:
        return tuple(self._column.outputs)

    def get_input_item_count(self) -> int:
        return len(self._column.inputs)

    def get_output_item_count(self) -> int:
        return len(self._column.outputs)

    def get_start_time(self) -> float:
        return 0.0

    def get_current_time(self) -> float:
        return self._column.time

    def get_end_time(self) -> float:
        return self._column.end

    def get_time_step(self) -> float:
        return self._column.step_size

    def get_time_units(self) -> str:
        return "s"

    def get_value_ptr(self, name: str) -> Floats:
        arrays = self._column.inputs | self._column.outputs
        if name not in arrays:
            raise InputError(f"is no variable of this case. {suggest(name, arrays)}", key=name)
        return arrays[name]

    def get_value(self, name: str, dest: NDArray) -> NDArray:
        dest[:] = self.get_value_ptr(name)
        return dest

    def get_value_at_indices(self, name: str, dest: NDArray, inds: NDArray) -> NDArray:
        dest[:] = self.get_value_ptr(name)[inds]
        return dest

    def set_value(self, name: str, src: ArrayLike) -> None:
        self._column.hold(name, src)

    def set_value_at_indices(self, name: str, inds: NDArray, src: ArrayLike) -> None:
        values = self.get_value_ptr(name).copy()
        values[inds] = src
        self.set_value(name, values)

    def get_var_type(self, name: str) -> str:
        return str(self.get_value_ptr(name).dtype)

    def get_var_itemsize(self, name: str) -> int:
        return self.get_value_ptr(name).itemsize

    def get_var_nbytes(self, name: str) -> int:
        return self.get_value_ptr(name).nbytes

    def get_var_units(self, name: str) -> str:
        return UNITS[self._known(name)]

    def get_var_grid(self, name: str) -> int:
        return LAYERS if self._known(name) in LAYERED else SCALAR

    def get_var_location(self, name: str) -> str:
        self._known(name)
        return "node"

    def _known(self, name: str) -> str:
        self.get_value_ptr(name)
        return name

    def _shape(self, grid: int) -> tuple[int, ...]:
        if grid not in (SCALAR, LAYERS):
            raise InputError(f"there is no grid {grid}. Ask get_var_grid for that of a variable.")
        return self._column.depth.shape if grid == LAYERS else ()

    def get_grid_type(self, grid: int) -> str:
        return "rectilinear" if self._shape(grid) else "scalar"

    def get_grid_rank(self, grid: int) -> int:
        return len(self._shape(grid))

    def get_grid_size(self, grid: int) -> int:
        return int(np.prod(self._shape(grid)))

    def get_grid_node_count(self, grid: int) -> int:
        return self.get_grid_size(grid)

    def get_grid_shape(self, grid: int, shape: NDArray) -> NDArray:
        shape[:] = self._shape(grid)
        return shape

    def get_grid_x(self, grid: int, x: NDArray) -> NDArray:
        """The depth (m) of each cell's centre."""
        x[:] = self._column.depth if self._shape(grid) else self._not_of_a_column()
        return x

    def _not_of_a_column(self, *arguments: Any, **keys: Any) -> NoReturn:
        raise NotImplementedError("a column's only coordinate is the depth, from get_grid_x.")

    get_grid_y = get_grid_z = get_grid_spacing = get_grid_origin = _not_of_a_column
    get_grid_edge_count = get_grid_edge_nodes = get_grid_face_count = _not_of_a_column
    get_grid_face_edges = get_grid_face_nodes = get_grid_nodes_per_face = _not_of_a_column
