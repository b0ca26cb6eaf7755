"""`fit_curve`: choose among the fits, and tell of them."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pf_fem.physics.closures import Hysteresis, Kinetic
from pf_fem.readers.records import RecordFile
from pf_fem.studies.fitting.measurements import Measurements, read_measurements
from pf_fem.studies.fitting.search import FAMILIES, Candidate, Search
from pf_fem.support.errors import InputError, suggest
from pf_fem.support.schema import Table
from pf_fem.support.units import DAY, format_duration

USUAL_CURVES = ("exponential", "power", "van_genuchten")
CLOSURES = ("equilibrium", "kinetic", "hysteresis")
WORTHWHILE = 0.95
"""More parameters must bring the misfit under this share of what fewer give."""
FEWEST_FROZEN = 8


def fit_curve(
    data: str | os.PathLike[str],
    *,
    temperature: str | int | None = None,
    liquid: str | int | None = None,
    curve: str | None = None,
    closure: str | None = None,
    water_content: float | None = None,
    warmest: float = 2.0,
    reading: Mapping[str, Any] | None = None,
) -> "CurveFit":
    """Fit a freezing curve, under each closure, to the file `data`.

    `temperature` and `liquid` (m³/m³) are columns, by name or position from 1. `curve` and
    `closure` are types as in a case; by default the simplest that fits well is chosen. The total
    `water_content` (m³/m³) is fitted unless given. Rows above `warmest` (°C) drive the closure
    but add no misfit, since thawed ground dries and wets for other reasons. `reading` holds the
    keys of a series, such as `unit` and `date_format`.
    """
    for key, choice, known in (("curve", curve, FAMILIES), ("closure", closure, CLOSURES)):
        if choice is not None and choice not in known:
            raise InputError(f"{choice!r} cannot be fitted. {suggest(choice, known)}", key=key)
    if water_content is not None and not 0 < water_content <= 1:
        raise InputError("should be above 0 and at most 1 m³/m³.", key="water_content")
    try:
        source = RecordFile(**{**(reading or {}), "file": Path(data)})
    except InputError as error:
        raise InputError(error.problem, key=(error.key or "").partition(".")[2]) from None
    measured = read_measurements(source, temperature, liquid)
    if closure == "kinetic" and measured.time is None:
        raise InputError("has no column of times, which a kinetic rate needs.", source.file)
    counted = (measured.temperature <= warmest) & ~np.isnan(measured.liquid)
    counted[0] = False  # It is the initial state.
    if problem := _unfit(measured, counted, water_content):
        raise InputError(problem, source.file)
    families = [curve] if curve else USUAL_CURVES
    fits = [Search(measured, counted, family, water_content).run() for family in families]
    best = {name: _simplest([fit[name] for fit in fits]) for name in fits[0]}
    chosen = best[closure] if closure else _simplest(list(best.values()))
    return CurveFit(measured, counted, best, chosen)


def _unfit(data: Measurements, counted: np.ndarray, water_content: float | None) -> str | None:
    """Why these rows cannot settle a freezing curve, if so."""
    temperature, liquid = data.temperature[counted], data.liquid[counted]
    if (frozen := np.count_nonzero(temperature < 0)) < FEWEST_FROZEN:
        return f"has {frozen} usable rows below 0 °C, and a fit needs at least {FEWEST_FROZEN}."
    varies = np.ptp(temperature) and np.ptp(liquid) and np.percentile(liquid, 98) > 0
    if not varies or np.corrcoef(temperature, liquid)[0, 1] <= 0:
        return "shows no loss of liquid water with cold. Check the columns."
    if water_content is None and data.temperature[~np.isnan(data.liquid)].max() < 0:
        return "has no thawed row to tell the total water content. Give it with --water-content."
    return None


def _simplest(candidates: list[Candidate]) -> Candidate:
    """The first, which has the fewest parameters, unless the best is clearly better."""
    best = min(candidates, key=lambda candidate: candidate.misfit)
    return best if best.misfit < WORTHWHILE * candidates[0].misfit else candidates[0]


class CurveFit:
    """The chosen `water_content`, `freezing_curve` and `closure`, ready for a `Material`.

    `misfit` gives the root mean square error (m³/m³) of each closure. Print the fit to see all.
    """

    def __init__(
        self, data: Measurements, counted: np.ndarray, best: dict[str, Candidate], chosen: Candidate
    ) -> None:
        self._data, self._counted, self._best = data, counted, best
        self.water_content = chosen.water_content
        self.freezing_curve, self.closure = chosen.curve, chosen.closure
        self.misfit = {name: candidate.misfit for name, candidate in best.items()}

    def to_toml(self) -> str:
        """The lines to paste into a material of a case."""
        return (
            f"water_content = {self.water_content!r}\n"
            f"freezing_curve = {_inline(self.freezing_curve)}\n"
            f"closure = {_inline(self.closure)}\n"
        )

    def plot(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> Path:
        """Draw each closure over the measurements.

        Without `overwrite`, a PNG file that pf-fem did not draw is kept, and that is an error.
        """
        from pf_fem.pictures.canvas import refuse_foreign, save
        from pf_fem.studies.fitting.plot import draw

        if not overwrite:
            refuse_foreign(Path(path))
        return save(draw(self._data, self._counted, self._best), path)

    def __str__(self) -> str:
        data, used = self._data, self._data.temperature[self._counted]
        span = "" if data.time is None else f" over {format_duration(np.ptp(data.time))}"
        lines = [
            f"Read {data.temperature.size:,} rows{span}, and fitted {used.size:,} "
            f"from {used.min():.3g} to {used.max():.3g} °C",
            *(f"  {note}" for note in data.notes),
            "",
            f"{'Closure':<14}{'Curve':<16}Misfit (RMSE, m³/m³)",
        ]
        for name, candidate in self._best.items():
            mark = "  chosen" * (name == self.closure.type)
            lines.append(f"{name:<14}{candidate.curve.type:<16}{candidate.misfit:.5f}{mark}")
        lines += [f"\nNote: {doubt}" for doubt in self._doubts()]
        return "\n".join((*lines, "", "# Paste under [materials.NAME]", self.to_toml().rstrip()))

    def _doubts(self) -> list[str]:
        """What the record cannot settle."""
        data, doubts = self._data, []
        water = self._best[self.closure.type].liquid[self._counted]
        # The furthest that the water has risen, and fallen, from any earlier row.
        moves = water - np.minimum.accumulate(water), np.maximum.accumulate(water) - water
        if min(move.max() for move in moves) < 0.25 * np.ptp(water):
            doubts.append("the record runs mostly one way, so it cannot tell the closures apart.")
        if isinstance(self.closure, Kinetic) and data.time is not None:
            rate, step = self.closure.rate, np.median(np.diff(data.time))
            if isinstance(rate, float) and rate * step > 1:
                doubts.append("the ice relaxes faster than the rows follow, so the rate is rough.")
        icy = (data.temperature > 0.2) & (data.liquid < self.water_content / 2) & self._counted
        if icy.sum() > 0.02 * water.size:
            doubts.append(
                f"{icy.sum()} rows above 0.2 °C hold under half of the water. If the sensors lie "
                "apart or one is offset, the closure fits that and not the soil."
            )
        return doubts


def _inline(table: Table) -> str:
    """A TOML inline table of the keys that were set."""
    keys = {"type": f'"{table.type}"'}  # type: ignore[attr-defined]
    if isinstance(table, Hysteresis):
        keys["envelope"] = _inline(table.envelope)
    elif isinstance(table, Kinetic) and isinstance(table.rate, float):
        keys["rate"] = f'"{table.rate * DAY:.4g} / d"'
    else:
        given = [key for key, _ in table if key in table.model_fields_set]
        given.sort(key=lambda key: key in ("freezing_point", "residual"))
        keys |= {key: repr(getattr(table, key)) for key in given}
    return f"{{ {', '.join(f'{key} = {value}' for key, value in keys.items())} }}"
