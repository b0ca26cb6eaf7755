"""`pf-fem check`: read everything, say what was understood, and solve nothing."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pf_fem.case.case import Case, blame, unused_parameters
from pf_fem.case.toml import plain
from pf_fem.equations.model import Model
from pf_fem.mesh.build import build_domain
from pf_fem.mesh.domain import Domain
from pf_fem.readers.meshes.quality import describe_quality
from pf_fem.results.sites import Sites
from pf_fem.runs.course import Course
from pf_fem.support.errors import InputError, RunError
from pf_fem.support.units import format_duration

_PROPERTIES = (
    "water_content",
    "excess_ice",
    "salinity",
    "heat_capacity",
    "conductivity",
    "freezing_curve",
    "closure",
)


def check(case: Case, picture: str | os.PathLike[str] | None = None) -> str:
    """Describe the mesh, materials and series of `case`, and draw the mesh into `picture`.

    It raises what a run would raise before its first step. If the mesh itself is sound, the error
    carries the mesh's description as a note, since that is what mends most names.
    """
    from mpi4py import MPI

    try:
        course = Course(case, MPI.COMM_SELF)
    except InputError as error:
        if (error.key or "").startswith(("materials", "boundaries")):
            with blame(case):
                domain = build_domain(case.mesh, [], MPI.COMM_SELF)
            error.add_note("\n".join(_describe_mesh(domain)))
        raise
    model = course.model
    with blame(case):
        sites = Sites(model)
        if case.initial.temperature != "steady":
            course.start(course.initial_state())
        else:  # Any state will do to judge the extent.
            past = course.stepper.past
            course.stepper.set_state(past.temperature, past.liquid_fraction)
            course.doubt_extent()
        first = case.time.duration if case.time.step == "auto" else case.time.step
        model.drivers.apply(0.0, min(first, case.time.duration))
    lines = [*_describe_mesh(model.domain), *_describe_case(model), *course.notes]
    for key, samples in model.series.items():
        lines += [f"Series {key}", *(f"  {line}" for line in samples.describe().splitlines())]
    if sites.borehole:
        lines += ["Observations", *(f"  {line}" for line in sites.borehole.describe().splitlines())]
    if picture:
        try:
            _draw(model, sites, Path(picture))
        except RunError as error:
            lines.append(f"No picture of the mesh: {error}")
        else:
            lines.append(f"Picture of the mesh: {picture}")
    return "\n".join(lines)


def _draw(model: Model, sites: Sites, path: Path) -> None:
    if section := getattr(model.case.mesh, "section", None):
        from pf_fem.pictures.sections import draw_section

        places = sites.points[sites.probes][:, [0, model.domain.dimension - 1]]
        draw_section(model, section, dict(zip(model.case.output.probes, places, strict=True)), path)
    else:
        from pf_fem.pictures.fields import draw_materials

        draw_materials(model, path)


def _describe_mesh(domain: Domain) -> Iterator[str]:
    geometry, cell = domain.geometry, domain.mesh.topology.cell_name()
    symmetry = ", axisymmetric" if domain.axisymmetric else ""
    size = f"{domain.cell_count:,} cells ({cell}) in {domain.dimension}D{symmetry}"
    yield f"Mesh: {size}, {domain.describe_extent()}"
    quality = describe_quality(
        geometry.shapes.points, geometry.shapes.vertices.astype(np.int64), cell
    )
    yield from (f"  {line}" for line in (*str(quality).splitlines(), *domain.notes))
    if domain.regions:
        yield "Regions"
    for part in domain.regions:
        number = f" ({part.number})" if part.name and part.number is not None else ""
        yield f"  {part.label}{number}: {part.mask.sum():,} cells"
    yield "Boundaries"
    for name in domain.boundary_names():
        facets, buried = domain.boundary(name), domain.buried(name)
        if count := facets.sum() + buried.size:
            area = geometry.exterior.area[facets].sum() + geometry.interior.area[buried].sum()
            between = f", {buried.size:,} of them between cells" if buried.size else ""
            yield f"  {name}: {count:,} facets, area {area:.6g}{between}"


def _describe_case(model: Model) -> Iterator[str]:
    case, domain = model.case, model.domain
    depth = domain.depth(domain.geometry.centre)
    if case.parameters:
        yield "Parameters"
    for name, parameter in (case.parameters or {}).items():
        free = ", free from {:g} to {:g}".format(*parameter.range) if parameter.range else ""
        unused = ", NOT USED" if name in unused_parameters(case) else ""
        yield f"  {name}: {parameter.value:.6g}{free}{unused}"
    yield "Materials"
    for number, (name, material) in enumerate(case.materials.items()):
        inside = depth[(model.timetable.material == number).any(axis=0)]
        span = f", centres {inside.min():.4g} to {inside.max():.4g} m deep" if inside.size else ""
        typical = f", typical values for {material.preset}" if material.preset else ""
        yield f"  {name}: {inside.size:,} cells{span}{typical}"
        for key in _PROPERTIES:
            if (value := getattr(material, key, None)) is not None:
                yield f"    {key}: {_brief(plain(value))}"
    yield "Conditions"
    for name, boundary in case.boundaries.items():
        yield f"  {name}: {_brief(plain(boundary))}"
    yield f"  insulated: {np.count_nonzero(model.drivers.boundary < 0):,} facets"
    time = case.time
    steps = "automatic steps" if time.step == "auto" else f"steps of {format_duration(time.step)}"
    start = f" from {time.start}" if time.start else ""
    yield f"Time: {format_duration(time.duration)}{start} in {steps}"


def _brief(value: object) -> str:
    if isinstance(value, dict):
        parts = (
            f"{k} ({_brief(v)})" if isinstance(v, dict) else f"{k} {_brief(v)}"
            for k, v in value.items()
        )
        return ", ".join(part.removeprefix("type ") for part in parts)
    if isinstance(value, list):
        return f"[{len(value)} entries]"
    return f"{value:.4g}" if isinstance(value, float) else str(value)
