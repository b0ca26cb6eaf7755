"""One step of the snow and the skin over each facet, solved with the ground.

A patch is a chain from the air through the skin and the layers of snow to the ground. For each
iterate of the ground it is solved exactly, and handed back as its tangent there: a temperature
behind a resistance. So Newton's method on the ground is Newton's method on the whole, and the
matrix keeps its size and its symmetry.
"""

import math
from typing import NamedTuple

from pf_fem.equations.fields import Conditions
from pf_fem.physics import energy_balance as air
from pf_fem.physics import snow
from pf_fem.physics.snow import FUSION, GAPS, HEAT_CAPACITY, LAYERS, SHARES, between
from pf_fem.support.compiled import compiled, record_type
from pf_fem.support.typing import Floats, Indices, Record

EFFUSIVITY = 1500.0
"""J/(m² K √s): roughly the heat that ground gives up when snow brings its surface to 0 °C."""

WEATHER = record_type(
    [
        *air.WEATHER,
        ("albedo", float),
        ("top", float),  # Without a balance: a temperature behind the resistance `film`.
        ("film", float),
        ("depth", float),
        ("snowfall", float),  # kg/(m² s)
        ("rain", float),
        ("density", float),  # These three are NaN where a law is to give them.
        ("conductivity", float),
        ("snow_albedo", float),
    ]
)
PATCH = record_type(
    [
        *air.SITE,
        ("facet", int),
        ("boundary", int),
        ("area", float),  # 0 where another rank counts the facet.
        ("law", int),
        ("melt_factor", float),  # kg/(m² s K)
        ("balanced", int),
        ("built", int),
        # The rest belongs to the step that is being tried.
        ("active", int),
        ("top", float),
        ("film", float),
        ("rain", float),
        ("by_degree_days", float),  # kg/m² that melt, without a balance.
        ("melted", float),  # kg/m² that melt, if the ground counts as bare.
        ("sink", float),  # W/m² that bare ground spends on that.
        ("whole", float),  # The pack's resistance, and its heat capacity over the step.
        ("storage", float),
        ("held", int),  # Whether the lowest layer is melting.
        ("inflow", float),  # W/m² into the ground.
        ("beneath", float, (2, LAYERS)),
    ]
)
REPORTED = (
    *("area", "snow_depth", "snow_water", "skin_temperature", "melt_flux"),
    *("net_shortwave", "net_longwave", "sensible_flux", "latent_flux", "ground_flux"),
)


class Ground(NamedTuple):
    """Patch p lies on `temperature[node[p]]`, behind `distance[p]` of the cell `cell[p]`."""

    temperature: Floats
    node: Indices
    distance: Floats
    conductivity: Floats
    cell: Indices


class Patches(NamedTuple):
    """What the kernels work on. The first four have an entry for each patch."""

    patch: Record
    exposure: Record
    pack: Record
    """After the last step that stood."""
    trial: Record
    weather: Record
    """(steps, patches)."""
    ground: Ground
    outside: Conditions
    boundary: Indices
    """Which boundary holds each facet of the skin at present."""
    report: Floats
    """(boundaries, `REPORTED`): integrals over the area."""
    account: Floats
    """J: the change of the snow's heat, and the net heat supplied to it."""


@compiled
def begin(data: Patches, n: int, step: float) -> None:
    """Lay the snow of step `n` of the weather. A `step` of 0 s sees the snow as a resistance."""
    for p in range(data.patch.size):
        patch, weather, exposure = data.patch[p], data.weather[n, p], data.exposure[p]
        patch.active = data.boundary[patch.facet] == patch.boundary
        data.trial[p] = data.pack[p]
        pack = data.trial[p]
        if not patch.active:
            pack.mass = pack.depth = 0.0
            continue
        if not pack.depth:
            pack.temperature[:] = min(weather.top, 0.0)
        patch.top, patch.film, patch.rain = weather.top, weather.film, weather.rain
        patch.by_degree_days = patch.melt_factor * max(weather.air, 0.0) * step
        patch.melted = patch.sink = 0.0
        if patch.built:
            _accumulate(pack, weather, step)
        elif weather.depth:
            pack.mass, pack.density = weather.depth * weather.density, weather.density
        else:
            pack.mass = 0.0
        if not math.isnan(weather.snow_albedo):
            pack.albedo = weather.snow_albedo
        pack.depth = pack.mass / pack.density if pack.mass else 0.0
        _expose(patch, pack, weather, exposure)

        left = pack.mass
        if patch.built and pack.mass:
            patch.melted = min(_likely_melt(patch, pack, exposure, step), pack.mass)
            left -= patch.melted
        if pack.depth and left < snow.THINNEST * pack.density:
            # Snow that cannot last would hold the ground at 0 °C with heat that it does not have.
            pack.depth, patch.sink = 0.0, FUSION * patch.melted / step if step else 0.0
            _expose(patch, pack, weather, exposure)

        patch.whole = patch.storage = 0.0
        if pack.depth:
            k = weather.conductivity
            patch.whole = pack.depth / (
                snow.conductivity(patch.law, pack.density) if math.isnan(k) else k
            )
            patch.storage = HEAT_CAPACITY * pack.mass / step if step else 0.0
        # The solver asks before any iterate whether the facet's temperature is given outright.
        data.outside.temperature[patch.facet] = patch.top
        data.outside.resistance[patch.facet] = patch.film + patch.whole


@compiled
def _accumulate(pack: Record, weather: Record, step: float) -> None:
    fallen, melting = weather.snowfall * step, pack.skin >= 0
    if not pack.mass:
        pack.density, pack.albedo, melting = snow.FRESH_DENSITY, snow.FRESH_ALBEDO, False
    depth = pack.mass / pack.density + fallen / snow.FRESH_DENSITY
    pack.mass += fallen
    if pack.mass:
        pack.albedo = snow.aged(pack.albedo, weather.snowfall, melting, step)
        settled = snow.compacted(pack.mass / depth, melting, step)
        pack.density = settled if math.isnan(weather.density) else weather.density


@compiled
def _expose(patch: Record, pack: Record, weather: Record, exposure: Record) -> None:
    if patch.balanced:
        cover = snow.cover(pack.depth)
        albedo = weather.albedo + cover * (pack.albedo - weather.albedo)
        air.expose(exposure, weather, patch, albedo, cover)


@compiled
def _likely_melt(patch: Record, pack: Record, exposure: Record, step: float) -> float:
    """kg/m² that the step would melt of snow at 0 °C."""
    from_below = EFFUSIVITY * pack.ground * math.sqrt(step)
    if patch.balanced:
        return max(air.gain(exposure, 0.0)[0] * step + from_below, 0.0) / FUSION
    return patch.by_degree_days + max(from_below, 0.0) / FUSION


@compiled
def iterate(data: Patches) -> None:
    """Solve each patch on the ground as it is, and give the ground the tangent."""
    for p in range(data.patch.size):
        patch, pack, exposure, at = data.patch[p], data.trial[p], data.exposure[p], data.ground
        if not patch.active:
            continue
        ground, ρ = at.temperature[at.node[p]], at.distance[p] / at.conductivity[at.cell[p]]
        # Snow between two temperatures at or below 0 °C is so itself. Only its ends can melt.
        for held in range(2):
            below, resistance = ground, ρ
            if pack.depth:
                below, resistance = snow.seen_from_above(
                    pack, patch.whole, patch.storage, ground, ρ, bool(held), patch.beneath
                )
            top, film = patch.top, patch.film
            if patch.balanced:
                warmest = 0.0 if pack.depth else math.inf
                top, film = air.tangent(exposure, patch.sink, pack.skin, below, resistance, warmest)
            pack.skin, patch.held = between(top, film, below, resistance), held
            if not pack.depth:
                break
            if pack.skin > 0:
                top = film = pack.skin = 0.0
            base = GAPS[LAYERS] * patch.whole
            if held:
                top, film = 0.0, base
                break
            top, film = snow.seen_from_below(pack, patch.whole, patch.storage, top, film)
            if between(top, film - base, ground, ρ + base) <= 0:
                break
        pack.ground = between(top, film, ground, ρ)
        patch.inflow = (top - ground) / max(film + ρ, 1e-300)
        data.outside.temperature[patch.facet], data.outside.resistance[patch.facet] = top, film


@compiled
def accept(data: Patches, step: float) -> None:
    """Let the last iterate stand: the snow takes its new temperatures, melts, and is accounted."""
    data.report[:] = 0
    for p in range(data.patch.size):
        patch, pack, exposure = data.patch[p], data.trial[p], data.exposure[p]
        before = snow.heat_content(data.pack[p])
        # Snow that comes or goes brings its heat with it.
        supplied = snow.heat_content(pack) - before
        shortwave = longwave = sensible = latent = melted = 0.0
        if patch.active and patch.balanced:
            shortwave = exposure.shortwave
            longwave, sensible, latent, _ = air.fluxes(exposure, pack.skin)
        if pack.depth:
            gained = shortwave + longwave - sensible - latent
            kept, above, below = _conduct(patch, pack, gained)
            above = step * above / FUSION if patch.balanced else patch.by_degree_days
            melted = above + step * below / FUSION
            water = above + step * patch.rain if patch.balanced else 0.0
            frozen = snow.refreeze(pack, water) if water > 0 else 0.0
            supplied += step * kept + FUSION * frozen
            if patch.built:
                supplied -= snow.heat_content(pack)
                _waste(pack, melted + step * exposure.cover * latent / air.SUBLIMATION, frozen)
                supplied += snow.heat_content(pack)
        elif patch.active:
            melted = patch.melted
            pack.mass -= melted
        data.pack[p] = pack
        data.account[0] += patch.area * (snow.heat_content(pack) - before)
        data.account[1] += patch.area * supplied
        if patch.active:
            depth = pack.mass / pack.density if pack.mass else 0.0
            melting = FUSION * melted / step if step else 0.0
            for j, value in enumerate(
                (
                    1.0,
                    depth,
                    pack.mass,
                    pack.skin,
                    melting,
                    shortwave,
                    longwave,
                    sensible,
                    latent,
                    patch.inflow,
                )
            ):
                data.report[patch.boundary, j] += patch.area * value


@compiled
def _conduct(patch: Record, pack: Record, gained: float) -> tuple[float, float, float]:
    """Returns the W/m² that the pack keeps, and that melt its top and its base."""
    lowest = pack.temperature[LAYERS - 1]
    snow.conduct(pack, patch.whole, patch.beneath)
    above = below = 0.0
    conducted = (pack.skin - pack.temperature[0]) / (GAPS[0] * patch.whole)
    if not patch.balanced:
        gained = conducted
    elif pack.skin == 0:
        above = max(gained - conducted, 0.0)
    if patch.held:
        from_above = pack.temperature[LAYERS - 2] / (GAPS[LAYERS - 1] * patch.whole)
        below = from_above - patch.inflow + SHARES[LAYERS - 1] * patch.storage * lowest
    return gained - above - below - patch.inflow, above, below


@compiled
def _waste(pack: Record, lost: float, frozen: float) -> None:
    """What is `lost` takes its volume with it. What has `frozen` again fills pores."""
    left = max(pack.mass - lost, 0.0)
    pack.mass = left + frozen
    pack.depth = max(left / pack.density, pack.mass / snow.ICE_DENSITY)
    if pack.mass:
        pack.density = pack.mass / pack.depth
