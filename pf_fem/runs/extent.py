"""Whether the base and the sides of the mesh are far enough away for the length of the run.

The estimates are those of conduction in a half-space, without latent heat: by how much would ground
that went on change, where this mesh ends?
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pf_fem.equations.model import Model
from pf_fem.physics.surface import scale_by_n_factors
from pf_fem.runs.soundness import affordable, scattered, trace
from pf_fem.support.errors import InputError
from pf_fem.support.parallel import reduce
from pf_fem.support.typing import Floats, Mask
from pf_fem.support.units import DAY, YEAR, format_duration

TOLERATED_DRIFT = 0.5
"""K."""
TOLERATED_WAVE = 1.5
"""K of yearly amplitude. It dies away upwards, as a drift does not."""
PERIODS = 8
SIDES = {"left": (0, 0), "right": (0, 1), "front": (1, 0), "back": (1, 1)}

# SciPy has this for arrays, but takes a tenth of a short run to import.
erfc = np.vectorize(math.erfc, otypes=[float])


class Climate(NamedTuple):
    """For each facet that is given a temperature or an air temperature, on all ranks together."""

    centre: Floats
    area: Floats
    means: Floats
    """(facets, PERIODS): the yearly mean (°C), at even intervals from the start to the end."""
    amplitude: Floats
    direct: Mask
    """Whether the ground's surface takes that temperature, with no snow or film between."""


def about_extent(model: Model, from_here: bool) -> Iterator[str]:
    """The cells hold a state: the run's start if `from_here`, else just any. All ranks.

    A run of less than a year is taken for a test or a sample, whose ends are where they are meant
    to be, and one of a few steps for a way to the steady state.
    """
    case, domain, time = model.case, model.domain, model.case.time
    if time.duration < 364 * DAY or (time.step != "auto" and time.duration < 10 * time.step):
        return
    try:
        base = domain.boundary("bottom")
    except InputError:  # The mesh uses that name for something else.
        return
    geometry, comm = domain.geometry, domain.comm
    if not (climate := _climate(model, base)).area.size:
        return
    cells = slice(geometry.owned)
    volume = (geometry.volume * model.fields.present)[cells]
    slowness = np.sqrt(model.fields.frozen_capacity / model.fields.cells.conductivity[cells])
    depth, floor = domain.depth(geometry.centre[cells]), geometry.exterior.area[base]
    shallow = volume * np.exp(-depth / np.ptp(domain.extent[-1]) * 10)
    sums = [
        (volume @ slowness, volume.sum()),
        (shallow @ model.fields.cells.temperature[cells], shallow.sum()),
        (floor @ domain.depth(geometry.exterior_centre[base]), floor.sum()),
    ]
    slowness, start, height = np.divide(*reduce(comm, np.array(sums)).T)
    reach = np.sqrt(time.duration) / slowness
    if settled := not from_here or case.spinup is not None or case.initial.temperature == "steady":
        start = np.average(climate.means[:, 0], weights=climate.area)

    # A measured or seasonal condition at the base stands for the ground beneath it.
    outer = model.drivers.boundary[: base.size]
    named = np.unique(np.concatenate(comm.allgather(outer[base])))
    keys = tuple(f"boundaries.{model.drivers.names[n]}." for n in named if n >= 0)
    if not any(f.varies and f.key.startswith(keys) for f in model.drivers.forcings):
        before = np.where(climate.direct & (not settled), start, climate.means[:, 0])
        yield from _about_base(climate, before, height, reach, time.duration)
    for name, (axis, end) in SIDES.items():
        if axis < domain.dimension - 1:
            wall = np.abs(geometry.exterior_centre[:, axis] - domain.extent[axis, end])
            conditions = outer[wall <= domain.precision]
            if comm.allreduce(conditions.size) and not comm.allreduce(int((conditions >= 0).sum())):
                yield from _about_side(model, name, climate, start, height, reach)


def _climate(model: Model, base: Mask) -> Climate:
    skin, comm, duration = model.fields.skin, model.domain.comm, model.case.time.duration
    pairs = model.domain.geometry.interior.cells[skin.buried]
    underground = np.append(base, model.fields.present[pairs].all(axis=1))
    forcings = {forcing.key: forcing for forcing in model.drivers.forcings}
    parts = [[np.zeros((0, *shape)) for shape in ((3,), (), (PERIODS,), (), ())]]
    for number, (name, boundary) in enumerate(model.case.boundaries.items()):
        keys = "temperature", "air_temperature", "n_factors.freezing", "n_factors.thawing"
        given = [forcings[key] for k in keys if (key := f"boundaries.{name}.{k}") in forcings]
        if not given or any(forcing.is_function for forcing in given):
            continue
        facets = model.drivers.facets[name]
        hidden = underground[facets] | (model.drivers.boundary[facets] != number)
        year = min(YEAR, duration)
        within = year * scattered(affordable(comm, *given, least=200, most=6000) // PERIODS)
        means, amplitude = np.zeros((facets.size, PERIODS)), np.zeros(facets.size)
        for period, begin in enumerate(np.linspace(0, duration - year, PERIODS)):
            u, *factors = (trace(forcing, begin + within) for forcing in given)
            u = np.asarray(scale_by_n_factors(u, u.clip(0), *factors)) if factors else u
            means[:, period] = u.mean(axis=0)
            amplitude += 2 * abs(np.exp(2j * np.pi * within / YEAR) @ (u - u.mean(axis=0))) / len(u)
        covers = boundary.snow, boundary.transfer_coefficient, boundary.energy_balance
        direct = np.full(facets.size, all(cover is None for cover in covers))
        arrays = skin.centre[facets], skin.area[facets], means
        parts.append([a[~hidden] for a in (*arrays, amplitude / PERIODS, direct)])
    everywhere = [part for theirs in comm.allgather(parts) for part in theirs]
    centre, area, means, amplitude, direct = map(np.concatenate, zip(*everywhere, strict=True))
    return Climate(centre, area, means, amplitude, direct > 0)


def _about_base(
    climate: Climate, before: Floats, height: float, reach: float, duration: float
) -> Iterator[str]:
    """`reach` is √(diffusivity × duration) in m; the surface was at `before` until the start."""
    weights = climate.area / climate.area.sum()
    rises = np.diff(np.r_[weights @ before, weights @ climate.means])
    remaining = np.r_[1, 1 - (np.arange(PERIODS - 1) + 0.5) / (PERIODS - 1)]
    damping = reach * np.sqrt(YEAR / duration / np.pi)

    def errors(depth: float) -> tuple[float, float]:
        drift = abs(rises @ erfc(depth / (2 * reach * np.sqrt(remaining))))
        return drift, weights @ climate.amplitude * np.exp(-depth / damping)

    drift, wave = errors(height)
    if drift > TOLERATED_DRIFT or wave > TOLERATED_WAVE:
        enough = height
        while max(errors(enough)) > 0.1:
            enough *= 1.1
        felt = f"change by about {drift:.2g} K"
        felt = felt if drift > TOLERATED_DRIFT else f"swing by {wave:.2g} K with the seasons"
        yield (
            f"the base of the mesh, at a depth of {height:.3g} m, is too near for a run of "
            f"{format_duration(duration)}: ground there would {felt}, and the base reflects that. "
            f"Make the mesh deeper: about {float(f'{enough:.2g}'):g} m is enough."
        )


def _about_side(
    model: Model, name: str, climate: Climate, start: float, height: float, reach: float
) -> Iterator[str]:
    """An insulated side that feels a part of the surface which is unlike its own."""
    domain, (axis, end) = model.domain, SIDES[name]
    up, wall = domain.dimension - 1, domain.extent[axis, end]
    mean, distance = climate.means.mean(axis=1), abs(climate.centre[:, axis] - wall)
    # The surface at the side, in line with what differs most from the ground.
    strongest = np.argmax(abs(mean - start) - 1e-9 * distance)
    foot = np.where(np.arange(3) == axis, wall, climate.centre[strongest])
    nearest = np.linalg.norm((climate.centre - foot)[:, :up], axis=1).argmin()
    contrast = mean - mean[nearest]
    # A side that cuts through the disturbance is a plane of symmetry.
    if abs(contrast[strongest]) < 0.5 * abs(contrast).max() or (domain.axisymmetric and not end):
        return
    area = climate.area
    if domain.axisymmetric:  # Rings as strips, whose effect spreads as a cylindrical wave does.
        area = area / (2 * np.pi * np.sqrt(climate.centre[:, 0] * wall))
    depth = np.linspace(0.1, 1, 10)[:, None] * min(height, 2 * reach)
    r = np.hypot(np.linalg.norm((climate.centre - foot)[:, :up], axis=1), depth)
    ρ = r / (2 * reach)
    if up == 1:
        kernel = depth / (np.pi * r**2) * np.exp(-(ρ**2))
    else:
        kernel = depth / (2 * np.pi * r**3) * (erfc(ρ) + 2 * ρ / np.sqrt(np.pi) * np.exp(-(ρ**2)))
    if (drift := abs(kernel @ (area * contrast)).max()) > TOLERATED_DRIFT:
        yield (
            f"the {name} side of the mesh is too near for a run of "
            f"{format_duration(model.case.time.duration)}: the surface "
            f"{distance[strongest]:.3g} m away would change the ground there by about "
            f"{drift:.2g} K, and an insulated side reflects that. Make the mesh wider. If the side "
            "is a plane of symmetry, say so by giving it heat_flux = 0."
        )
