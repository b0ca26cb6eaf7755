"""What a fit says: intervals, samples, errors, and what the data leave open."""

import math
from collections.abc import Iterator
from itertools import combinations, islice
from typing import Any

import numpy as np

from pf_fem.case.case import varied
from pf_fem.case.parameters import prior_share
from pf_fem.studies.calibration.problem import Problem
from pf_fem.studies.calibration.search import Fit, rms
from pf_fem.studies.calibration.uncertainty import LEVEL, draw
from pf_fem.support.errors import RunError
from pf_fem.support.typing import Floats

DRAWS = 4000
TRIED_SAMPLES = 8
UNDETERMINED = 0.6
"""An interval that keeps this share of the prior's has learnt little from the data."""
TRADE_OFF = 0.8
AT_BOUND = 0.01


class Findings:
    """The fitted `case`, and its `errors` (K) over the whole run. All ranks."""

    def __init__(self, problem: Problem, fit: Fit) -> None:
        self.problem, self.fit = problem, fit
        self.values = problem.values(fit.x)
        changes = {f"parameters.{name}.value": value for name, value in self.values.items()}
        self.case = varied(problem.case, changes)
        self.errors, self.warnings = problem.whole_run(self.case)

    def rmse(self, errors: Floats | None = None, among: Any = True) -> dict[str, float | None]:
        """The RMS error (K) on the `fitted` and the `held_out` readings; None if there are none."""
        errors, fitted = self.errors if errors is None else errors, self.problem.readings.fitted
        found = {"fitted": rms(errors[fitted & among]), "held_out": rms(errors[~fitted & among])}
        return {key: None if math.isnan(value) else value for key, value in found.items()}

    def summarise(self, count: int, seed: int) -> tuple[dict[str, Any], list[dict[str, float]]]:
        """The content of `calibration.json`, and `count` samples of the parameters."""
        problem, fit, random = self.problem, self.fit, np.random.default_rng(seed)
        scale = max(DRAWS, 2 * count) / sum(valley.odds for valley in fit.valleys)
        parts = [
            draw(one.x, one.covariance, round(scale * one.odds), random) for one in fit.valleys
        ]
        draws = random.permutation(np.concatenate(parts))
        tails = (1 - LEVEL) / 2, (1 + LEVEL) / 2
        low, high = np.quantile(draws, tails, axis=0)
        kept = (high - low) / np.ptp(prior_share(np.c_[tails].T, problem.guess, problem.sd), axis=0)
        # At a bound, the likeliest value lies in a tail.
        lows, highs = (
            problem.values(np.minimum(low, fit.x)),
            problem.values(np.maximum(high, fit.x)),
        )
        parameters = {
            name: {
                "value": self.values[name],
                "low": lows[name],
                "high": highs[name],
                "first_guess": parameter.value,
                "range": parameter.range,
                "log": parameter.log,
                "determined": bool(share < UNDETERMINED),
                "at_bound": "low" if x < AT_BOUND else "high" if x > 1 - AT_BOUND else None,
            }
            for (name, parameter), x, share in zip(problem.free.items(), fit.x, kept, strict=True)
        }
        names, correlation = list(parameters), np.atleast_2d(np.corrcoef(draws.T))
        trade_offs = [
            {"parameters": [names[i], names[j]], "correlation": float(correlation[i, j])}
            for i, j in combinations(range(len(names)), 2)
            if abs(correlation[i, j]) > TRADE_OFF
        ]
        samples = list(islice(filter(problem.case_at, draws), count))
        if not samples:
            raise RunError("no sample about the fit makes a valid case. Narrow the ranges.")
        tried = problem.residuals(samples[:TRIED_SAMPLES])
        typical = np.median([np.inf if errors is None else rms(errors) for errors in tried])
        depth = problem.readings.depth
        summary = {
            "parameters": parameters,
            "rmse": self.rmse(),
            "rmse_before": self.rmse(problem.first_errors),
            "rmse_of_samples": float(typical) if np.isfinite(typical) else None,
            "by_depth": [
                {"depth": one} | self.rmse(among=depth == one) for one in np.unique(depth).tolist()
            ],
            "driving_depths": problem.drivers,
            "readings": {
                "fitted": fit.residuals.size,
                "held_out": depth.size - fit.residuals.size,
                "independent": float(fit.independent),
            },
            "trade_offs": trade_offs,
            "starts": [{"rmse": error, "parameters": problem.values(x)} for x, error in fit.ends],
        }
        summary["warnings"] = [*self._doubts(summary, typical), *self.warnings]
        return summary, [problem.values(x) for x in samples]

    def _doubts(self, summary: dict[str, Any], typical: float) -> Iterator[str]:
        fit, (fitted, held_out) = self.fit, summary["rmse"].values()
        if held_out is None:
            yield "no observation follows calibration.until, so nothing tests the fit."
        if self.case.time.step == "auto":
            yield (
                "automatic steps make the misfit rough, which can stop the fit early and narrow "
                "its intervals. Give time.step a duration."
            )
        if not fit.converged:
            yield "the fit was still improving when it stopped. Calibrate calibrated.toml again."
        if typical > 1.5 * fitted + 0.05:
            yield (
                f"the samples fit worse than the best values ({typical:.2f} K against {fitted:.2f} "
                "K), so a band from them is too wide. Fix a parameter that is undetermined or "
                "trades off, or give it log = true."
            )
        for valley in (one for one in fit.valleys[1:] if one.odds > 0.1):
            apart = np.abs(valley.x - fit.x) / np.sqrt(fit.valleys[0].covariance.diagonal())
            name, value = list(self.problem.values(valley.x).items())[apart.argmax()]
            yield (
                f"a second fit, with {name} = {value:.3g}, is nearly as good. The intervals and "
                "the samples take in both. Narrow the range if you can rule one out."
            )


def remarks(summary: dict[str, Any]) -> dict[str, str]:
    """For each parameter, what the data leave open about it, in a few words."""
    found = {}
    for name, entry in summary["parameters"].items():
        pairs = (one["parameters"] for one in summary["trade_offs"])
        partners = [other for pair in pairs if name in pair for other in pair if other != name]
        words = [
            "" if entry["determined"] else "not determined",
            f"at its {entry['at_bound']} bound" if entry["at_bound"] else "",
            f"trades off with {' and '.join(partners)}" if partners else "",
        ]
        found[name] = "; ".join(filter(None, words))
    return found
