"""Snow and the energy balance, as a process: `patches` has the step, and this the bookkeeping."""

import base64
from typing import Any

import numpy as np

from pf_fem.case.case import Case
from pf_fem.case.conditions import Boundary
from pf_fem.case.surface import is_a_law
from pf_fem.equations import patches
from pf_fem.equations.daylight import Daylight
from pf_fem.equations.fields import Fields
from pf_fem.equations.forcing import Drivers
from pf_fem.equations.kernels import CompiledProcess, Kernels
from pf_fem.equations.patches import REPORTED, Ground, Patches
from pf_fem.equations.weather import Weather
from pf_fem.physics.energy_balance import EXPOSURE
from pf_fem.physics.snow import CONDUCTIVITY_LAWS, PACK
from pf_fem.support.compiled import bind
from pf_fem.support.errors import InputError
from pf_fem.support.parallel import reduce, together
from pf_fem.support.typing import Floats, Indices, Mask, Record
from pf_fem.support.units import DAY

MELT_FACTOR = 3.0
"""kg/m² of snow, or mm of water, that one degree-day melts."""


class Surfaces(CompiledProcess):
    """There is a patch for each facet of each boundary that has a surface."""

    def __init__(self, case: Case, fields: Fields, drivers: Drivers) -> None:
        self._fields, self._drivers, self._comm = fields, drivers, fields.domain.comm
        tables = {name: table for name, table in case.boundaries.items() if table.has_a_surface}
        ends = np.cumsum([0, *(drivers.facets[name].size for name in tables)]).tolist()
        self._parts = dict(zip(tables, map(slice, ends, ends[1:]), strict=True))
        self._weather = {name: self._weather_over(case, name) for name in tables}
        self._face_the_sun()
        for weather in self._weather.values():
            fields.domain.doubts.extend(weather.doubts())
        self._columns = [
            (f"{column}:{name}", drivers.names.index(name), REPORTED.index(column))
            for name, table in tables.items()
            for column in _columns_of(table)
        ]

        patch = np.zeros(ends[-1], patches.PATCH)
        for name, part in self._parts.items():
            patch["facet"][part] = drivers.facets[name]
            patch["boundary"][part] = drivers.names.index(name)
            _describe(patch[part], tables[name])
        skin, facets = fields.skin, patch["facet"].copy()
        cell = fields.inside[facets].astype(int)
        cells, patch["area"] = fields.cells, skin.area[facets]
        ground = Ground(cells.temperature, cell, skin.distance[facets], cells.conductivity, cell)
        if fields.hybrid:
            node = fields.grid.skin_facet[facets].astype(int)
            ground = Ground(fields.facet_temperature, node, np.zeros(cell.size), *ground[3:])
            patch["area"] *= node < fields.owned_facets
        self._keys = _keys_of(fields)[facets] * len(drivers.names) + patch["boundary"]

        arrays = (np.zeros(patch.size, kind) for kind in (EXPOSURE, PACK, PACK))
        plan = np.zeros((1, patch.size), patches.WEATHER)
        totals = np.zeros((len(drivers.names), len(REPORTED))), np.zeros(2)
        self._use(
            Patches._make((patch, *arrays, plan, ground, fields.facets, drivers.boundary, *totals))
        )
        self._account, self._is_new = np.zeros(2), False

    def _weather_over(self, case: Case, name: str) -> Weather:
        key, table = f"boundaries.{name}", case.boundaries[name].energy_balance
        forcings = {forcing.key: forcing for forcing in self._drivers.forcings}
        domain, daylight = self._fields.domain, None
        if table and table.slope is not None and domain.dimension > 1:
            problem = "is for columns, since a mesh has slopes of its own. Remove it and aspect."
            raise InputError(problem, key=f"{key}.energy_balance.slope")
        if table:
            daylight = Daylight(case, table, forcings[f"{key}.energy_balance.shortwave"], domain)
        return Weather(case, name, forcings[f"{key}.air_temperature"], daylight)

    def _face_the_sun(self) -> None:
        for name, weather in self._weather.items():
            outward = self._drivers.outward(self._drivers.facets[name])
            weather.face(outward[:, : self._fields.domain.dimension])

    def _use(self, data: Patches) -> None:
        self._data = data
        self._begin, self._iterate, self._accept = (
            bind(kernel, data) for kernel in (patches.begin, patches.iterate, patches.accept)
        )

    def kernels(self, most_steps: int) -> Kernels:
        plan = np.zeros((most_steps, self._data.patch.size), patches.WEATHER)
        self._use(self._data._replace(weather=plan))
        return Kernels(patches.begin, patches.iterate, patches.accept, self._data)

    def plan(self, times: Floats, given: dict[str, dict[str, Any]]) -> None:
        for name, part in self._parts.items():
            if name in given:
                self._weather[name].fill(
                    self._data.weather[: times.size - 1, part], times, given[name]
                )
        self._is_new = False

    def start(self) -> None:
        # Until a step begins, as while a steady state is sought, the stand-in law holds.
        data, self._is_new = self._data, True
        data.patch["active"], data.pack[:] = False, 0
        data.pack["skin"] = data.pack["ground"] = self._fields.cells.temperature[data.ground.cell]

    def rewind(self) -> None:
        self._data.account[:] = self._account[:] = 0

    def rearrange(self, changed: Mask) -> None:
        self._data.ground.cell[:] = self._fields.inside[self._data.patch["facet"]]
        self._face_the_sun()

    def begin(self, begin: float, end: float) -> None:
        data, is_new = self._data, self._is_new
        with together(self._comm):
            self.plan(np.array([begin, end]), self._drivers.given)
        self._begin(0, float(end - begin))
        if begin == end:
            # No iterate will follow, and the facets may not have their temperatures yet.
            each = np.arange(data.patch.size)
            known = Ground(data.pack["ground"].copy(), each, np.zeros(each.size), *data.ground[3:])
            patches.iterate(data._replace(ground=known))
            if is_new:
                self._accept(0.0)
                self.rewind()

    def iterate(self) -> None:
        self._iterate()

    def accept(self, step: float) -> None:
        self._accept(float(step))
        self._account = reduce(self._comm, self._data.account.copy())

    def numbers(self) -> dict[str, Any]:
        data, comm = self._data, self._comm
        keys, packs = (
            np.concatenate(comm.allgather(a))
            for a in (self._keys, data.pack.view(float).reshape(-1, PACK.itemsize // 8))
        )
        packs = packs[np.unique(keys, return_index=True)[1]]
        return {
            "packs": base64.b64encode(packs.astype("<f8").tobytes()).decode(),
            "account": list(self.account()),
            "report": reduce(comm, data.report.copy()).tolist(),
            "cloud": {
                name: w.daylight.usual_cloud for name, w in self._weather.items() if w.daylight
            },
        }

    def restore(self, numbers: dict[str, Any]) -> None:
        data, comm = self._data, self._comm
        keys = np.unique(np.concatenate(comm.allgather(self._keys)))
        packs = np.frombuffer(base64.b64decode(numbers["packs"]), "<f8").astype(float).view(PACK)
        data.pack[:], self._account[:] = packs[keys.searchsorted(self._keys)], numbers["account"]
        for name in ("account", "report"):
            getattr(data, name)[:] = numbers[name] if comm.rank == 0 else 0
        for name, weather in self._weather.items():
            if weather.daylight:
                weather.daylight.usual_cloud = numbers["cloud"][name]
        self._is_new = False

    def outputs(self) -> dict[str, Floats]:
        data, count = self._data, self._fields.cells.material.size
        area = self._fields.skin.area[data.patch["facet"]] * data.patch["active"]
        cell = data.ground.cell
        with np.errstate(invalid="ignore"):
            return {
                name: np.bincount(cell, area * data.pack[key], count)
                / np.bincount(cell, area, count)
                for name, key in (("snow_depth", "depth"), ("skin_temperature", "skin"))
            }

    def traces(self) -> dict[str, Floats]:
        return {"surfaces": self._data.report.reshape(-1)}

    def columns(self) -> list[str]:
        return [name for name, _, _ in self._columns]

    def rows(self, traces: dict[str, Floats]) -> list[Floats]:
        sums = reduce(self._comm, traces["surfaces"].copy()).reshape(-1, *self._data.report.shape)
        with np.errstate(invalid="ignore"):
            return [sums[:, number, j] / sums[:, number, 0] for _, number, j in self._columns]

    def account(self) -> tuple[float, float]:
        stored, supplied = (self._account if self._comm.size > 1 else self._data.account).tolist()
        return stored, supplied

    def summary(self) -> dict[str, Any]:
        return {"snow_energy": dict(zip(("stored", "supplied"), self.account(), strict=True))}


def _describe(patch: Record, table: Boundary) -> None:
    if snow := table.snow:
        law = str(snow.conductivity).lower() if is_a_law(snow.conductivity) else "calonne"
        patch["law"], patch["built"] = CONDUCTIVITY_LAWS.index(law), snow.is_built
        patch["melt_factor"] = (snow.melt_factor or MELT_FACTOR) / DAY * snow.is_built
    if balance := table.energy_balance:
        patch["balanced"] = True
        patch["wind_height"], patch["air_height"] = balance.wind_height, balance.air_height
        _, patch["emissivity"], patch["roughness"], patch["surface_resistance"] = balance.texture


def _columns_of(table: Boundary) -> list[str]:
    names = ["skin_temperature"]
    if table.snow:
        names += ["snow_depth", "snow_water"] if table.snow.is_built else ["snow_depth"]
        names += ["melt_flux"]
    return [*names, *REPORTED[-5:]] if table.energy_balance else names


def _keys_of(fields: Fields) -> Indices:
    """A number for each facet of the skin that is the same on any ranks. All ranks."""
    geometry, skin = fields.domain.geometry, fields.skin
    first = 8 * fields.spread(fields.domain.original_cells.astype(float)).astype(int)
    keys = first[skin.cell] + skin.side
    both = first[geometry.interior.cells[skin.buried]] + geometry.interior_side[skin.buried]
    keys[keys.size - skin.buried.size :] = both.min(axis=1)
    return keys
