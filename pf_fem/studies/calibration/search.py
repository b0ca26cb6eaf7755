"""The search for the best parameters: a few steps from each start, and then the best to its end."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import qmc

from pf_fem.studies.calibration.problem import Problem
from pf_fem.studies.calibration.uncertainty import Uncertainty, assess, log_odds
from pf_fem.support.errors import RunError
from pf_fem.support.typing import Floats

SCOUTING, FINISHING = 5, 25
"""The most trial points from each start, and then from the best of their ends."""
FIRST_WEIGHT = 1e-3
"""The priors' weight (K² a reading) until residuals are known: 0.2 K, and 40 independent ones."""
LEAST_ODDS = 0.02
"""Another valley of the misfit counts if it is this likely, against the best."""


@dataclass(frozen=True)
class Valley:
    """A local best `x`, with its `covariance` and its `odds` against the best of all."""

    x: Floats
    covariance: Floats
    odds: float


@dataclass(frozen=True)
class Fit:
    """The best point `x`, and the point that each start reached, with its RMS residual (K)."""

    x: Floats
    residuals: Floats
    independent: float
    """So many independent readings would tell as much."""
    valleys: list[Valley]
    """The best one first."""
    ends: list[tuple[Floats, float]]
    converged: bool


def rms(errors: Floats) -> float:
    """The root of the mean square; NaN if there are no `errors`."""
    return float(np.sqrt(np.mean(errors**2))) if errors.size else np.nan


def search(
    problem: Problem, first: Floats, starts: int, seed: int, tell: Callable[[float, float], None]
) -> Fit:
    """Fit from `first` and other `starts`. `tell` hears the share done and the RMS residual (K)."""
    rows = problem.readings.fitted_rows
    weight = FIRST_WEIGHT * rows[0].size

    def residuals_at(x: Floats) -> Floats:
        (found,) = problem.residuals([x])
        return np.full(rows[0].size, np.inf) if found is None else found

    def descend(x: Floats, trials: int, stage: int) -> tuple[float, Floats, bool]:
        pull = np.sqrt(weight) / problem.sd

        def jacobian(x: Floats) -> Floats:
            tell(stage / (starts + 2), rms(residuals_at(x)))
            return np.vstack((problem.jacobian(x), np.diag(pull)))

        def terms(x: Floats) -> Floats:
            return np.append(residuals_at(x), pull * (x - problem.guess))

        stops = {"ftol": 2e-3, "xtol": 1e-4, "gtol": None, "max_nfev": trials}
        end = least_squares(terms, x, jacobian, bounds=(0, 1), **stops)
        return end.cost, end.x, end.status > 0

    if not first.size:
        found = residuals_at(first)
        return Fit(first, found, found.size, [Valley(first, np.zeros((0, 0)), 1.0)], [], True)

    # The trust region is as wide as its start is far from 0, and shrinks at a face: keep off both.
    others = 0.1 + 0.8 * qmc.LatinHypercube(first.size, seed=seed).random(starts - 1)
    others = problem.guess + (others - problem.guess) * np.minimum(4 * problem.sd, 1)
    points = [x.clip(0.02, 0.98) for x in (first, *others)]
    ends = [
        descend(x, SCOUTING, stage)
        for stage, x in enumerate(points)
        if np.isfinite(residuals_at(x)).all()
    ]
    if not ends:
        raise RunError("no start of the fit could be run. Move the parameters' values or ranges.")

    def assessed(x: Floats) -> Uncertainty:
        return assess(residuals_at(x), problem.jacobian(x), *rows, problem.sd, weight)

    cost, x, _ = min(ends, key=lambda end: end[0])
    # The misfit has a ridge where a layer's edge passes a sensor, and a valley on either side.
    for column in range(x.size):
        if (other := _across_ridge(problem, x, column, weight, 2 * cost)) is not None:
            ends.append(descend(other, SCOUTING, starts))
            cost, x, _ = min(ends, key=lambda end: end[0])
    for attempt in range(3):  # The weight follows from the residuals, and they from the weight.
        weight = assessed(x).weight
        _, x, converged = descend(x, FINISHING, starts + min(attempt, 1))
        if (uncertainty := assessed(x)).weight > weight / 2:
            break
    valleys = [Valley(x, uncertainty.covariance, 1.0)]

    def odds_of_new(end: Floats) -> float:
        """0 for a point that a known valley covers."""
        for valley in valleys:
            if (abs(end - valley.x) <= 2 * np.sqrt(valley.covariance.diagonal())).all():
                return 0.0
        priors = [np.sum(((point - problem.guess) / problem.sd) ** 2) / 2 for point in (x, end)]
        data = log_odds(residuals_at(x), residuals_at(end), *rows)
        return math.exp(min(data + priors[0] - priors[1], 0))

    for _, end, _ in ends:
        if odds_of_new(end) > LEAST_ODDS / 10:  # It has had only a few steps.
            _, end, _ = descend(end, SCOUTING, starts + 1)
            if (odds := odds_of_new(end)) > LEAST_ODDS:
                valleys.append(Valley(end, assessed(end).covariance, odds))
    reached = [(end, rms(residuals_at(end))) for _, end, _ in ends]
    return Fit(x, residuals_at(x), uncertainty.independent, valleys, reached, converged)


def _across_ridge(
    problem: Problem, x: Floats, column: int, weight: float, worst: float
) -> Floats | None:
    """The most promising start beyond a sensor, if the other parameters may bring it below `worst`.

    How far they may is judged by their derivatives at `x`.
    """
    if not (points := problem.beyond_sensors(x, column)):
        return None
    pull = np.sqrt(weight) / problem.sd
    others = np.delete(np.vstack((problem.jacobian(x), np.diag(pull))), column, axis=1)
    best = None
    for point, residuals in zip(points, problem.residuals(points), strict=True):
        if residuals is not None:
            terms = np.append(residuals, pull * (point - problem.guess))
            rest = terms - others @ np.linalg.lstsq(others, terms)[0]
            if (cost := rest @ rest / 2) < worst:
                best, worst = point, cost
    return best
