"""Forcing that a run would get wrong in silence: waves that its step misses, and lasting snow.

Python functions are left alone here, since calling one ahead of its time may have effects.
"""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from pf_fem.case.values import Forcing
from pf_fem.equations.model import Model
from pf_fem.support.parallel import Comm, reduce
from pf_fem.support.typing import Floats
from pf_fem.support.units import DAY, YEAR, format_duration

EVALUATIONS = 300_000
"""About how many numbers one look at a forcing may cost."""
INSIDE_A_STEP = 12
SLOWEST_MELT = 0.003
"""Metres of snow that one degree-day melts at the least: about 1 mm of water."""


def scattered(count: int) -> Floats:
    """One point in each of `count` equal parts of (0, 1), placed to keep time with no wave."""
    index = np.arange(count)
    return (index + (0.5 + index**2 * (5**0.5 - 1) / 2) % 1) / count


def affordable(comm: Comm, *forcings: Forcing, least: int, most: int) -> int:
    """At how many times to look at `forcings`: the same on any number of ranks."""
    width = max(comm.allreduce(f.width) if comm.allreduce(f.width != 1) else 1 for f in forcings)
    return int(np.clip(EVALUATIONS // max(width, 1), least, most))


def trace(forcing: Forcing, times: Floats) -> Floats:
    """(times, places or 1), with what is not finite as 0: the run itself refuses that."""
    values = np.asarray(forcing.trace(times), dtype=float)
    values = np.broadcast_to(values, np.broadcast_shapes(values.shape, (times.size, 1)))
    return np.nan_to_num(values, posinf=0, neginf=0)


def about_aliasing(model: Model) -> Iterator[str]:
    """Expressions that turn back within a step. A series is averaged, and so is safe. All ranks."""
    time, comm = model.case.time, model.domain.comm
    if time.step == "auto":
        return
    step = min(time.step, time.duration, model.case.output.every or np.inf)
    steps = max(int(time.duration / step), 1)
    for forcing in model.drivers.forcings:
        if not forcing.varies or forcing.samples or forcing.is_function:
            continue
        count = min(affordable(comm, forcing, least=200, most=40_000) // INSIDE_A_STEP, steps)
        begin = step * np.floor(steps * scattered(count))[:, None]
        shares = np.r_[0.0, 1.0, scattered(INSIDE_A_STEP)]
        values = trace(forcing, (begin + step * shares).ravel())
        values = values.reshape(count, shares.size, values.shape[1])
        ends, inside = values[:, :2], values[:, 2:]
        missed = np.maximum(inside.max(1) - ends.max(1), ends.min(1) - inside.min(1)).clip(0)
        found = [
            missed.mean(0),
            missed.max(0),
            np.ptp(values, axis=(0, 1)),
            abs(values).max((0, 1)),
        ]
        usual, worst, spread, size = reduce(comm, np.max(found, axis=1, initial=0), MPI.MAX)
        if spread > 1e-9 * size and (usual > 0.025 * spread or worst > 0.25 * spread):
            yield (
                f"{forcing.key} changes faster than steps of {format_duration(step)} can follow. "
                f"It is read only at the end of each, and swings up to {worst:.3g} beyond those "
                'readings (aliasing). Shorten time.step, set it to "auto", or give the mean.'
            )


def about_snow(model: Model) -> Iterator[str]:
    """Snow that lies through more warmth than would melt it, and so hands that on. All ranks."""
    case, comm = model.case, model.domain.comm
    forcings = {forcing.key: forcing for forcing in model.drivers.forcings}
    duration = case.time.duration
    for name, boundary in case.boundaries.items():
        keys = f"boundaries.{name}.air_temperature", f"boundaries.{name}.snow.depth"
        pair = [forcings[key] for key in keys if key in forcings]
        if boundary.has_a_surface or len(pair) < 2 or any(forcing.is_function for forcing in pair):
            continue
        span = min(duration, 20 * YEAR)
        count = affordable(comm, *pair, least=200, most=4000)
        times = duration - span * scattered(count)[::-1]
        air, depth = (trace(forcing, times) for forcing in pair)
        warmth = (air.clip(0) * (depth > 0.05)).mean(axis=0) * span / DAY
        shrinkage = -np.diff(depth, axis=0).clip(max=0).sum(axis=0)
        surplus = (warmth - shrinkage / SLOWEST_MELT).max(initial=0) / max(span / YEAR, 1)
        if (surplus := comm.allreduce(surplus, MPI.MAX)) > 15:
            yearly = " a year" if span > YEAR else ""
            yield (
                f"boundaries.{name}.snow lies under air above 0 °C for {surplus:.0f} degree-days"
                f"{yearly} more than would melt it. As a resistance it passes that warmth on, and "
                "can thaw the ground, where real snow stays at 0 °C. Let snow.depth fall to 0 in "
                "the thaw, or give snow.density."
            )
