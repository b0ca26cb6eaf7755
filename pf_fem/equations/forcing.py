"""Boundary conditions and heat sources, evaluated for a step and written into the Fields."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pf_fem.case.values import Forcing, Places
from pf_fem.equations.boundary_laws import boundary_law, is_a_stand_in
from pf_fem.equations.claims import claim_facets
from pf_fem.equations.fields import Fields
from pf_fem.equations.n_factors import ThawingAir
from pf_fem.equations.pipes import pipe_constants
from pf_fem.equations.timetable import Timetable
from pf_fem.mesh.sides import sides_of
from pf_fem.physics.surface import Spread
from pf_fem.support.parallel import together
from pf_fem.support.typing import Floats, Indices, Mask

type Bind = Callable[[str, Places], dict[str, Forcing]]
"""The values under a dotted key of the case, by the rest of their key, bound to some places."""
_TEMPERATURES = ("temperature", "n_factors.freezing", "n_factors.thawing")


class Schedule(NamedTuple):
    """The conditions and sources of several steps, with a row for each."""

    temperature: Floats
    resistance: Floats
    heat_flux: Floats
    source: Floats
    """It has no columns unless a source varies."""


class Drivers:
    """Everything that supplies heat. `boundary` gives each skin facet's place in `names`."""

    def __init__(self, fields: Fields, timetable: Timetable, bind: Bind) -> None:
        self._fields, self.timetable, self.bind = fields, timetable, bind
        self.names = list(timetable.case.boundaries)
        domain, geometry = fields.domain, fields.domain.geometry
        self._owners = claim_facets(fields, timetable)
        self.boundary = self._owners[0].copy()
        self.given: dict[str, dict[str, Spread]] = {}
        """What the last step read for each boundary, by its key there."""
        self.facets = {
            name: np.flatnonzero((self._owners == number).any(axis=0))
            for number, name in enumerate(self.names)
        }
        """The skin facets that each boundary holds at any stage. Its values are for these."""
        self.spinning = False
        """Whether the steps are those of a spin-up."""
        self._conditions: list[tuple[Indices, _Values]] = []
        for name, facets in self.facets.items():
            values = bind(f"boundaries.{name}", domain.places(fields.skin.centre[facets]))
            constants = pipe_constants(timetable.case, name, fields, facets)
            self._conditions.append((facets, _Values(values, constants)))

        self._sources: list[tuple[Indices, Forcing, int]] = []
        for number, name in enumerate(timetable.case.materials):
            cells = np.flatnonzero((timetable.material[:, : geometry.owned] == number).any(axis=0))
            values = bind(f"materials.{name}", domain.places(geometry.centre[cells]))
            self._sources += [(cells, source, number) for source in values.values()]

        self.forcings = [value for _, values in self._conditions for value in values.forcings]
        self.forcings += [source for _, source, _ in self._sources]
        self._source = fields.source.x.array
        self._times = 0.0, 0.0
        self.enter(0)

    def enter(self, stage: int) -> None:
        """Hand the facets to the conditions of a `stage`, whose materials the cells hold."""
        outside, material = self._fields.facets, self._fields.cells.material
        self.boundary[:] = self._owners[stage]
        outside.temperature[:] = outside.heat_flux[:] = self._source[:] = 0
        outside.resistance[:] = np.inf
        one_way = [boundary.thermosyphon for boundary in self.timetable.case.boundaries.values()]
        outside.one_way[:] = np.array([*map(bool, one_way), False])[self.boundary]
        self._held = [
            _Part.of(f, self.boundary[f] == n) for n, (f, _) in enumerate(self._conditions)
        ]
        self._heated = [_Part.of(cells, material[cells] == n) for cells, _, n in self._sources]
        self._written = False

    def outward(self, facets: Indices) -> Floats:
        """(facets, dimension): the unit normals of skin facets, out of the present ground."""
        skin, geometry = self._fields.skin, self._fields.domain.geometry
        normal = sides_of(geometry, skin.cell[facets]).normal
        sign = np.where(self._fields.inside[facets] == skin.cell[facets], 1.0, -1.0)
        return sign[:, None] * normal[np.arange(facets.size), skin.side[facets]]

    def apply(self, begin: float, end: float) -> None:
        """Set the conditions and sources for the step from `begin` to `end` (s). All ranks."""
        outside = self._fields.facets
        with together(self._fields.domain.comm):
            for name, (_, values), held in self._each_condition():
                if values.varies or not self._written:
                    self.given[name] = given = values(begin, end)
                    for array, law in zip(outside[:3], boundary_law(given), strict=False):
                        held.write(array, law)
            for (_, source, _), heated in zip(self._sources, self._heated, strict=True):
                if source.varies or not self._written:
                    heated.write(self._source, source(begin, end))
        self._written, self._times = True, (begin, end)

    def _each_condition(self) -> Iterator[tuple[str, tuple[Indices, "_Values"], "_Part"]]:
        return zip(self.names, self._conditions, self._held, strict=True)

    def schedule(self, times: Floats) -> tuple[Schedule, dict[str, dict[str, Any]]]:
        """For the steps between the `times` (s), and what they read, as in `given`. One rank only.

        It ends before the first step that has an impossible value, for which `apply` has the words.
        """
        if not self._written:
            self.apply(*times[:2])
        sourced = zip(self._heated, self._sources, strict=True)
        varying = [(heated, source) for heated, (_, source, _) in sourced if source.varies]
        sources = [source.over_steps(times) for _, source in varying]
        given = {
            name: values.over_steps(times)
            for name, (_, values) in zip(self.names, self._conditions, strict=True)
            if values.varies
        }
        count, outside = times.size - 1, self._fields.facets
        rows = [np.tile(array, (count, 1)) for array in outside[:3]]
        rows.append(np.tile(self._source if varying else self._source[:0], (count, 1)))
        possible = np.ones(count, bool)
        for (heated, source), values in zip(varying, sources, strict=True):
            heated.write(rows[3], values)
            possible &= source.allows(values).all(axis=1)
        for name, (_, condition), held in self._each_condition():
            if name in given:
                possible &= condition.allow(given[name])
                with np.errstate(all="ignore"):
                    for array, law in zip(rows, boundary_law(given[name]), strict=False):
                        held.write(array, law)
        count = int(np.append(possible, False).argmin())
        return Schedule._make(array[:count] for array in rows), self.given | given

    def outside_temperature(self, number: int, points: Floats) -> Callable[[], Spread] | None:
        """Gives a boundary's present outside temperature at `points`; None if it is uniform."""
        values = self.bind(f"boundaries.{self.names[number]}", self._fields.domain.places(points))
        if is_a_stand_in(values):
            return None
        temperatures = (value for key, value in values.items() if key.endswith(_TEMPERATURES))
        if all(value.width == 1 and len(points) > 1 for value in temperatures):
            return None
        read = _Values(values, self._conditions[number][1].constants)
        return lambda: boundary_law(read(*self._times))[0]

    def apply_mean(self, period: float, samples: int = 365) -> None:
        """Set the means of the conditions and sources over the first `period` seconds."""
        outside = self._fields.facets
        arrays = outside.temperature, outside.heat_flux, self._source
        means = [np.zeros_like(array) for array in arrays]
        resistance, open_samples = np.zeros((2, outside.resistance.size))
        given: dict[str, dict[str, Spread]] = {name: {} for name in self.names}
        for sample in range(samples):
            self.apply(period * sample / samples, period * (sample + 1) / samples)
            for mean, array in zip(means, arrays, strict=True):
                mean += array / samples
            for name, sums in given.items():
                for key, value in self.given[name].items():
                    sums[key] = sums.get(key, 0.0) + value / samples
            resistance += np.nan_to_num(outside.resistance, posinf=0.0)
            open_samples += np.isfinite(outside.resistance)
        for mean, array in zip(means, arrays, strict=True):
            array[:] = mean
        self.given |= given
        outside.resistance[:] = np.inf
        np.divide(resistance, open_samples, out=outside.resistance, where=open_samples > 0)
        self._written = False


class _Part(NamedTuple):
    """Those of the places of a value that it acts on now."""

    places: Indices
    chosen: Mask | None
    """None if it acts on all."""

    @classmethod
    def of(cls, places: Indices, chosen: Mask) -> "_Part":
        return cls(places, None) if chosen.all() else cls(places[chosen], chosen)

    def write(self, array: Floats, values: Spread) -> None:
        """The last axis of both runs over places."""
        if self.chosen is not None and np.shape(values)[-1:] == self.chosen.shape:
            values = np.compress(self.chosen, values, axis=-1)
        array[..., self.places] = values


class _Values:
    """Reads all that a boundary gives, for a step."""

    def __init__(self, values: dict[str, Forcing], constants: dict[str, Spread]) -> None:
        self._values, self.forcings, self.constants = values, list(values.values()), constants
        self.varies = any(value.varies for value in self.forcings)
        self._thawing = (
            ThawingAir(values["air_temperature"]) if "n_factors.thawing" in values else None
        )

    def __call__(self, begin: float, end: float) -> dict[str, Spread]:
        given = self.constants | {key: value(begin, end) for key, value in self._values.items()}
        if self._thawing:
            given["thawing_air"] = self._thawing(begin, end, given["air_temperature"])
        return given

    def over_steps(self, times: Floats) -> dict[str, Any]:
        """The same for each step between the `times`, as (steps, 1 or facets), and unchecked."""
        given: dict[str, Any] = dict(self.constants)
        given |= {key: value.over_steps(times) for key, value in self._values.items()}
        if self._thawing:
            air, edges = given["air_temperature"], times.tolist()
            rows = air[:, 0].tolist() if air.shape[1] == 1 else air
            given["thawing_air"] = np.reshape(
                list(map(self._thawing, edges, edges[1:], rows)), air.shape
            )
        return given

    def allow(self, given: dict[str, Any]) -> Mask:
        """Which of those steps have only possible values."""
        return np.all([f.allows(given[key]).all(axis=1) for key, f in self._values.items()], axis=0)
