"""`initial.result`: the final state of another run, as the start of this one."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from pf_fem.case.flow import Permeable
from pf_fem.case.materials import Material
from pf_fem.case.periods import Period
from pf_fem.equations.model import Model
from pf_fem.mesh.natural import natural_depth
from pf_fem.mesh.transfer import Reading, Source, read_column, read_mesh
from pf_fem.physics.cells import follow, start_from
from pf_fem.results.checkpoint import read_checkpoint
from pf_fem.results.folder import read_manifest
from pf_fem.results.identity import identity, mesh_identity
from pf_fem.results.stored import Stored
from pf_fem.results.xdmf import TOPOLOGIES
from pf_fem.support.environment import import_with_own_hdf5
from pf_fem.support.errors import InputError
from pf_fem.support.parallel import from_root, reduce, together
from pf_fem.support.typing import Floats, Indices, Mask

PLACEMENT = {"region", "depth", "preset", "soil", "heat_source", "initial_temperature"}
PLACEMENT |= {*Period.model_fields, *Permeable.model_fields}
"""Keys of a material that are not among its properties."""
BULK = {"heat_capacity", "conductivity", "excess_ice"}
"""Properties that have no bearing on how much of the pore water is ice."""
EXCESS = ("excess_ice", "excess_ice_melted")


@dataclass
class Handover:
    """Reads the result in `folder` for the cells of `model`. All ranks."""

    model: Model
    folder: Path
    notes: list[str] = field(default_factory=list)
    """What was done, unless the state was taken as it is."""
    doubts: list[str] = field(default_factory=list)

    def state(self) -> tuple[Floats, Floats]:
        """The temperature and χ, ghosts included. χ is NaN where it starts in equilibrium."""
        model, domain = self.model, self.model.domain
        comm, material = domain.comm, model.fields.cells.material
        layout = from_root(comm, lambda: read_manifest(self.folder))
        saved = read_checkpoint(self.folder, comm)
        if not saved or saved.skipped or not saved.numbers["finished"]:
            raise InputError("has no final state. Finish that run with --resume.", self.folder)
        before, now = saved.numbers["identity"], identity(model)
        excess = EXCESS if f"cells/{EXCESS[0]}" in saved.blocks else ()

        if all(before[key] == value for key, value in mesh_identity(model).items()):
            arrays = saved.on_cells(domain)
            u, χ = (model.fields.spread(arrays[key]) for key in ("temperature", "liquid_fraction"))
            former, ice = material, [model.fields.spread(arrays[key]) for key in excess]
            if "material" in arrays:
                former = model.fields.spread(arrays["material"]).astype(np.int32)
                u[former < 0] = np.nan
                self._require_known(u)
            elif before["the cells of the materials"] != now["the cells of the materials"]:
                whole = from_root(comm, lambda: _read_cells(self.folder)["material"])
                former = model.fields.spread(whole[domain.original_cells]).astype(np.int32)
        else:
            values = [saved.whole(f"cells/{k}", comm) for k in ("temperature", "liquid_fraction")]
            source = _source(from_root(comm, lambda: _read_cells(self.folder)), layout, values)
            ice = [saved.whole(f"cells/{key}", comm) for key in excess]
            if "the stages" in before:
                last = saved.whole("cells/material", comm).astype(np.int32)
                there = last >= 0
                source = source._replace(vertices=source.vertices[there], material=last[there])
                source = source._replace(values=source.values[:, there])
                ice = [array[there] for array in ice]
            known = _alike(before, now, PLACEMENT).any(axis=0)
            known |= np.isin(list(model.case.materials), layout["materials"])
            u, χ, cell = self._interpolate(source, layout["axisymmetric"], known)
            former, ice = np.where(cell < 0, -1, source.material[cell]), [a[cell] for a in ice]

        if ice:
            self._hand_on_ice(before, former, *ice)
        alike = np.pad(_alike(before, now, PLACEMENT | BULK), (0, 1))
        return np.nan_to_num(u), np.where(alike[former, material], χ, np.nan)

    def _hand_on_ice(
        self, before: dict[str, Any], former: Indices, share: Floats, melted: Floats
    ) -> None:
        """Excess ice that the other run had lost, or never had, does not come back."""
        from pf_fem.equations.settlement import Settlement

        keys = (f"materials.{name}.excess_ice" for name in before["the order of materials"])
        icy = np.array([*(bool(before.get(key)) for key in keys), False])[former]
        for process in self.model.processes:
            if isinstance(process, Settlement):
                process.inherit(~icy | (share > 0), melted * icy)

    def _require_known(self, u: Floats) -> None:
        """`u` is NaN where that run had no ground at its end."""
        model = self.model
        unknown = np.isnan(model.as_placed(u, u)[0]) & model.fields.present
        with together(model.domain.comm):
            for material in model.fields.cells.material[unknown][:1]:
                raise InputError(
                    f"ended with no ground where {list(model.case.materials)[material]} now lies. "
                    "Give that material an initial_temperature.",
                    self.folder,
                )

    def _interpolate(
        self, source: Source, axisymmetric: bool, known: Mask
    ) -> tuple[Floats, Floats, Indices]:
        """With the former cell at each cell, or −1 where there was no ground."""
        domain, cells = self.model.domain, self.model.fields.cells
        dimension, points = source.points.shape[1], domain.geometry.centre[:, : domain.dimension]
        if dimension > domain.dimension:
            raise InputError(
                f"is in {dimension}D, and cannot start a mesh in {domain.dimension}D. Read a line "
                "of it with Result.to_xarray, and give that as a profile in initial.temperature.",
                self.folder,
            )
        if dimension == 1:
            reading = read_column(source, source.points.max() - self._natural_depth(known))
        else:
            if dimension < domain.dimension:
                x = np.hypot(points[:, 0], points[:, 1]) if axisymmetric else points[:, 0]
                points = np.column_stack((x, points[:, 2]))
            with together(domain.comm):
                reading = read_mesh(source, points)
            self.notes.append("interpolated from the mesh of that run")
        outside = self._judge_gaps(source, reading)

        # Interpolation can leave χ beyond what hysteresis allows. A step of no length mends that.
        u, χ = np.ascontiguousarray(reading.values)
        start_from(cells, u, χ.clip(0, 1))
        follow(cells, u, 0.0, 0, True)
        return u, cells.liquid_fraction.copy(), np.where(outside, -1, reading.cell)

    def _natural_depth(self, known: Mask) -> Floats:
        material, absent = self.model.fields.cells.material, self.model.timetable.absent
        natural = natural_depth(self.model.domain, material, np.append(known, False))
        self.notes.append("the column's profile is laid under the ground surface")
        if fill := [number for number in natural.fill if number != absent]:
            names = " and ".join(list(self.model.case.materials)[m] for m in fill)
            sentence = (
                f"{names} counts as fill, since the column has no such material. The profile "
                "starts beneath it, and the fill starts at the column's surface temperature"
            )
            if natural.covered > 0.5:
                mend = "If it is natural ground, give a layer of the column its name."
                self.doubts.append(f"initial.result: {sentence}. {mend}")
            else:
                self.notes.append(sentence)
        return natural.depth

    def _judge_gaps(self, source: Source, reading: Reading) -> Mask:
        """The cells that lie outside the other mesh. Ground above it or beside it is no worry."""
        domain = self.model.domain
        outside = np.abs(reading.gap).max(axis=1) > 100 * domain.precision
        if source.points.shape[1] > 1 and domain.comm.allreduce(outside.all(), MPI.LAND):
            raise InputError(
                f"has a mesh that nowhere meets this one, which spans {domain.describe_extent()}. "
                "Draw both in the same coordinates, or start from a column.",
                self.folder,
            )
        deeper = reduce(domain.comm, -reading.gap[:, -1:].min(axis=0, initial=0), MPI.MAX).item()
        if deeper > 0.02 * np.ptp(source.points[:, -1]):
            self.doubts.append(
                f"initial.result: cells lie up to {deeper:.3g} m below the mesh of that run, and "
                "start at the temperature of its base. Make that run as deep as this one."
            )
        return outside


def _alike(before: dict[str, Any], now: dict[str, Any], ignored: set[str]) -> Mask:
    """(former materials, present ones): whether two identities agree in all but `ignored` keys."""
    keys = Material.model_fields.keys() - ignored

    def properties(facts: dict[str, Any]) -> list[dict[str, Any]]:
        return [
            {
                key: value
                for full, value in facts.items()
                if (key := full.removeprefix(f"materials.{name}.")).partition(".")[0] in keys
            }
            for name in facts["the order of materials"]
        ]

    return np.array([[old == new for new in properties(now)] for old in properties(before)])


def _read_cells(folder: Path) -> dict[str, Any]:
    why = "It is needed to start another mesh, or other layers, from that run."
    path = Stored(folder).file("fields/mesh.h5", why)
    try:
        with import_with_own_hdf5("h5py").File(path, "r", locking=False) as file:
            return {name: file[name][()] for name in ("points", "cells", "material")}
    except (OSError, KeyError):
        raise InputError("is damaged. Restore it, or run that case again.", path) from None


def _source(mesh: dict[str, Any], layout: dict[str, Any], values: list[Floats]) -> Source:
    dimension, corners = layout["dimension"], mesh["cells"].shape[1]
    four = "quadrilateral" if dimension == 2 else "tetrahedron"
    cell_type = {2: "interval", 3: "triangle", 4: four, 8: "hexahedron"}[corners]
    vertices = mesh["cells"][:, np.argsort(TOPOLOGIES[cell_type][1])]
    points = mesh["points"][:, :dimension]
    return Source(cell_type, points, vertices, mesh["material"], np.array(values))
