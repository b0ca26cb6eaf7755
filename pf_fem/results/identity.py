"""What makes two runs the same problem, so that a resume can say what has changed."""

import json
from typing import Any

import numpy as np

from pf_fem.case.toml import plain
from pf_fem.equations.model import Model
from pf_fem.results.checkpoint import checksum
from pf_fem.results.digests import digest, series_digest
from pf_fem.support.errors import InputError
from pf_fem.support.parallel import reduce

FACETS = "the facets of the boundaries"
FIXED = ("materials", "boundaries", "initial", "spinup")
"""Tables that cannot change. Nor can the mesh, the start, and the places that are recorded."""


def mesh_identity(model: Model) -> dict[str, Any]:
    """The same for the same cells in the same order, on any ranks and any machine. All ranks."""
    domain = model.domain
    shapes, owned = domain.geometry.shapes, domain.geometry.owned
    # Single precision hides the last bits, in which two machines may differ.
    local = (shapes.points[:, : domain.dimension] - domain.extent[:, 0]).astype(np.float32)
    weights = np.array([1, 2**16 + 1, 2**32 + 1], np.uint64)[: domain.dimension]
    per_cell = (local.view(np.uint32) @ weights)[shapes.vertices[:owned]].sum(axis=1)
    return {
        "the number of cells": domain.cell_count,
        "the mesh": digest(checksum(domain.comm, per_cell, domain.original_cells)),
    }


def identity(model: Model) -> dict[str, Any]:
    """Dotted keys and their values, with digests for the mesh. All ranks."""
    case, domain = model.case, model.domain
    exterior, owned = domain.geometry.exterior, domain.geometry.owned
    facts = mesh_identity(model) | {"mesh.axisymmetric": domain.axisymmetric}
    tables = {name: getattr(case, name) for name in FIXED}
    tables |= {"time.start": case.time.start} | ({"site": case.site} if case.site else {})
    tables |= {"output.probes": case.output.probes, "output.lines": case.output.lines}
    _flatten(json.loads(json.dumps(plain(tables), default=str), parse_constant=str), "", facts)
    for name in ("materials", "boundaries"):
        facts[f"the order of {name}"] = list(getattr(case, name))
    facts["the order of output.probes"] = list(case.output.probes)
    material = model.fields.cells.material[:owned].astype(np.int64)
    outer, inner = np.split(model.drivers.boundary.astype(np.int64) + 1, [exterior.cell.size])
    cells, comm = domain.original_cells, domain.comm
    facts["the cells of the materials"] = digest(checksum(comm, material, cells))
    facts[FACETS] = digest(checksum(comm, outer, cells[exterior.cell]))
    mine = model.fields.counted[outer.size :]
    counts = reduce(comm, np.bincount(inner[mine], minlength=len(case.boundaries) + 1))
    facts |= {"the facets between cells": counts[1:].tolist()} if counts.any() else {}
    if model.stages:
        later = (
            checksum(comm, m[:owned].astype(np.int64), cells) for m in model.timetable.material
        )
        facts["the cells of the stages"] = digest(str(list(later)).encode())
    for process in model.processes:
        facts |= process.identity()
    return facts


def series_identity(model: Model, time: float) -> dict[str, Any]:
    """Digests of the forcing used up to `time`: a series may grow, but its past must stand."""
    time = max(time, model.case.spinup.period if model.case.spinup else 0.0)
    return {
        f"the data of {key}": series_digest(samples, time) for key, samples in model.series.items()
    }


def _flatten(table: dict[str, Any], prefix: str, facts: dict[str, Any]) -> None:
    for key, value in table.items():
        if isinstance(value, dict):
            # A series is known by its data, wherever its file now lies.
            if not (value.keys() >= {"file", "column"} or value.keys() >= {"times", "values"}):
                _flatten(value, f"{prefix}{key}.", facts)
        elif value is not None and f"{prefix}{key}" != "initial.result":
            facts[f"{prefix}{key}"] = value


def require_same(before: dict[str, Any], now: dict[str, Any], mend: str) -> None:
    """Refuse, saying what differs."""
    changes = []
    for key in before | now:
        old, new = before.get(key, "absent"), now.get(key, "absent")
        if old != new:
            opaque = str(old).startswith("#") or str(new).startswith("#")
            changes.append(f"{key} changed" if opaque else f"{key} was {old} and is now {new}")
    if changes:
        more = f"; and {len(changes) - 6} more" if len(changes) > 6 else ""
        raise InputError(f"differs from the checkpoint: {'; '.join(changes[:6])}{more}. {mend}")
