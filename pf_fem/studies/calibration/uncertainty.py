"""How far a least-squares fit may lie from the truth, when its residuals are correlated.

The fit minimises |r|² + λ Σ ((x − x₀) / sd)². With J = ∂r/∂x, P = diag(sd⁻²) and A = JᵀJ + λP, its
covariance is the sandwich A⁻¹ (Jᵀ C J + λ² P) A⁻¹, where C is that of the errors. A cosine
transform in time makes C nearly block diagonal, with a block of depths by depths for each
frequency. The residuals give those blocks, averaged over octaves. So no shape is assumed, neither
for the errors' memory nor for how sensors err together.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft, special

from pf_fem.support.typing import Floats, Indices

LOWEST_BAND = 4
"""So many cosines, the mean among them, share the first block. Fewer would tell too little."""
FEWEST_DEGREES = 2
RESOLUTION = 0.003
"""K. No thermometer is better, however well made-up data may fit."""
LEVEL = 0.9


@dataclass(frozen=True)
class Uncertainty:
    """The `covariance` of x, and the `weight` λ (K²) at which data and priors count alike."""

    covariance: Floats
    weight: float
    independent: float
    """So many independent readings would tell as much."""


def assess(
    residuals: Floats, jacobian: Floats, step: Indices, depth: Floats, sd: Floats, weight: float
) -> Uncertainty:
    """Of a fit with priors of `sd` at this `weight`. Each row has its `step` and its `depth`."""
    errors, slopes = _spectra(residuals, jacobian, step, depth)
    doublings = int(np.log2(max(len(errors) / LOWEST_BAND, 1)))
    edges = [0, *(LOWEST_BAND * 2 ** np.arange(doublings)), len(errors)]
    bands = [slice(*ends) for ends in pairwise(edges)]
    hessian, prior = jacobian.T @ jacobian, np.diag(sd**-2.0)
    inverse = np.linalg.inv(hessian + weight * prior)

    # The fit has absorbed part of the errors, most of all the slow ones. Put that part back.
    scatter = np.zeros_like(hessian)
    for _ in range(12):
        parts = [_part(errors[band], slopes[band], scatter) for band in bands]
        scatter = inverse @ sum(parts) @ inverse
    if not scatter.any():  # Nothing depends on the parameters.
        return Uncertainty(np.diag(sd**2), weight, float(residuals.size))

    # Few cosines give a rough variance: widen by Student's t, with Satterthwaite's degrees of
    # freedom, less those that the fit used up. All parameters take the fewest, so that their
    # trade-offs keep their directions.
    seen = [_part(errors[band], slopes[band], 0 * scatter) for band in bands]
    whole, left = (
        np.array([np.diag(inverse @ part @ inverse) for part in each])[:, scatter.diagonal() > 0]
        for each in (parts, seen)
    )
    freedom = (np.diff(edges)[:, None] * left / whole.clip(1e-300)).clip(FEWEST_DEGREES)
    roughness = ((whole / whole.sum(axis=0)) ** 2 / freedom).sum(axis=0)
    quantile = (1 + LEVEL) / 2
    widening = special.stdtrit(1 / roughness.max(), quantile) / special.ndtri(quantile)

    matched = float(np.trace(inverse @ sum(parts)) / np.trace(inverse @ hessian))
    covariance = widening**2 * scatter + weight**2 * inverse @ prior @ inverse
    squares = float(residuals @ residuals) + residuals.size * RESOLUTION**2
    return Uncertainty(covariance, matched, min(squares / matched, residuals.size))


def log_odds(residuals: Floats, rival: Floats, step: Indices, depth: Floats) -> float:
    """For the fit with the `rival` residuals, against that with `residuals`.

    It is their difference in squares, over the errors' variance in the direction between them.
    """
    if not (apart := rival - residuals).any():
        return 0.0
    along = assess(residuals, apart[:, None], step, depth, np.ones(1), 0.0).covariance.item()
    variance = along * (apart @ apart) + residuals.size * RESOLUTION**2
    return float((residuals @ residuals - rival @ rival) / (2 * variance))


def _spectra(
    residuals: Floats, jacobian: Floats, step: Indices, depth: Floats
) -> tuple[Floats, Floats]:
    """Both by (frequency, depth). In a gap an error runs straight on, and has no effect."""
    (steps, row), (depths, column) = (np.unique(a, return_inverse=True) for a in (step, depth))
    slopes = np.zeros((steps.size, depths.size, jacobian.shape[1]))
    slopes[row, column] = jacobian
    sensors = (column == sensor for sensor in range(depths.size))
    errors = np.transpose(
        [np.interp(steps.astype(float), step[own], residuals[own]) for own in sensors]
    )
    return fft.dct(errors, axis=0, norm="ortho"), fft.dct(slopes, axis=0, norm="ortho")


def _part(errors: Floats, slopes: Floats, scatter: Floats) -> Floats:
    """One band's part of Jᵀ C J, if the fit has this `scatter`."""
    absorbed = np.tensordot(slopes @ scatter, slopes, axes=([0, 2], [0, 2]))
    block = (errors.T @ errors + absorbed) / len(errors) + RESOLUTION**2 * np.eye(errors.shape[1])
    return np.tensordot(slopes, block @ slopes, axes=([0, 1], [0, 1]))


def draw(centre: Floats, covariance: Floats, count: int, random: np.random.Generator) -> Floats:
    """`count` points of a normal distribution that is cut off at the faces of the unit cube.

    Each is the end of a Gibbs chain along the principal axes, so trade-offs do not slow it.
    """
    variances, axes = np.linalg.eigh(covariance)
    axes = axes * np.sqrt(variances.clip(1e-30))
    points = np.tile(centre.clip(1e-9, 1 - 1e-9), (count, 1))
    normal = np.zeros((centre.size, count))
    for _ in range(40):
        for axis, along in zip(axes.T, normal, strict=True):
            moving = axis != 0
            ends = (np.array([0.0, 1.0])[:, None, None] - points[:, moving]) / axis[moving]
            least, most = along + ends.min(axis=0).max(axis=1), along + ends.max(axis=0).min(axis=1)
            lower, upper = special.ndtr(least), special.ndtr(most)
            new = special.ndtri(lower + random.random(count) * (upper - lower)).clip(least, most)
            points += np.outer(new - along, axis)
            along[:] = new
    return points.clip(0, 1)
