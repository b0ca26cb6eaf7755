"""Rival models of one borehole: the three closures, or the case's own list, and their ranking."""

import math
from typing import Any

from pf_fem.case import toml
from pf_fem.case.case import Case, blame, varied, written_at
from pf_fem.studies.calibration.findings import Findings
from pf_fem.studies.calibration.search import rms
from pf_fem.studies.calibration.uncertainty import log_odds
from pf_fem.support.errors import InputError

RATE, SHIFT, RATIO = "kinetic_rate", "hysteresis_shift", "hysteresis_ratio"
PARAMETERS = {
    # Each range reaches equilibrium, so a richer closure can always fit as well.
    "kinetic": {RATE: {"value": 0.3, "range": [0.003, 30.0], "log": True}},  # 1/d
    "hysteresis": {
        SHIFT: {"value": 0.2, "range": [0.0, 2.0]},  # K
        RATIO: {"value": 2.0, "range": [1.0, 20.0], "log": True},
    },
}
STRETCHED = {
    # The key of each curve that widens it by the ratio, and how.
    "exponential": ("b", "{b} / {ratio}"),
    "power": ("a", "{a} * {ratio} ** -{b}"),
    "linear": ("width", "{width} * {ratio}"),
    "gaussian": ("width", "{width} * {ratio}"),
    "van_genuchten": ("alpha", "{alpha} / {ratio}"),
}
CLEAR_MARGIN = 2.0
"""A lead in the score that is smaller than this decides nothing."""


def rivals(case: Case, closures: bool) -> dict[str, Case]:
    """The cases to fit, by name. Without alternatives it is the case alone, under no name."""
    listed = (case.calibration.alternatives if case.calibration else None) or {}
    base = case.replace(unset=["calibration.alternatives"]) if listed else case
    with blame(case):
        changes = (_closures(case) if closures else {}) | listed
        if len(changes) == 1:
            problem = "needs two or more. An empty table stands for the case as it is."
            raise InputError(problem, key="calibration.alternatives")
    found = {}
    for name, keys in changes.items():
        try:
            found[name] = varied(base, keys)
        except InputError as error:
            error.add_note(f"That is in the alternative {name}.")
            raise
    return found or {"": case}


def _closures(case: Case) -> dict[str, dict[str, Any]]:
    """The same closure in every material that freezes. The case's own one stands for its kind."""
    wet = {name: one for name, one in case.materials.items() if one.water_content > 0}
    if not wet:
        raise InputError("none holds water, so there is no closure to rank.", key="materials")
    own = {material.closure.type for material in wet.values()} - {"equilibrium"}
    found: dict[str, dict[str, Any]] = {}
    for kind in ("equilibrium", "kinetic", "hysteresis"):
        changes = found.setdefault(kind, {})
        if own == {kind}:
            continue
        for name, entry in PARAMETERS.get(kind, {}).items():
            changes |= {} if name in (case.parameters or {}) else {f"parameters.{name}": entry}
        for name in wet:
            closure: dict[str, Any] = {"type": kind}
            if kind == "kinetic":
                closure["rate"] = f"{RATE} / (24 * hour)"
            elif kind == "hysteresis":
                closure["envelope"] = _colder_curve(case, name)
            changes[toml.join_key(["materials", name, "closure"])] = closure
    return found


def _colder_curve(case: Case, name: str) -> dict[str, Any]:
    """The material's curve, begun `SHIFT` lower and `RATIO` times as wide, formulas and all."""
    written = written_at(case, ["materials", name, "freezing_curve"])
    curve = toml.plain(case.materials[name].freezing_curve)
    curve |= written if isinstance(written, dict) else {}
    terms = {key: f"({value})" for key, value in curve.items()} | {"ratio": RATIO}
    point = terms["freezing_point"]
    curve["freezing_point"] = onset = f"{point} - {SHIFT}"
    if curve["type"] in STRETCHED:
        key, formula = STRETCHED[curve["type"]]
        curve[key] = formula.format(**terms)
    elif curve["type"] == "table":
        cold = (f"{onset} + (({one}) - {point}) * {RATIO}" for one in curve["temperature"])
        curve["temperature"] = list(cold)
    elif curve["type"] == "sigmoid":  # A wider one would cross it above its centre.
        curve["centre"] = f"{terms['centre']} - ({RATIO} - 1) / {terms['steepness']}"
    else:
        problem = "has no standard envelope. List the closures under calibration.alternatives."
        raise InputError(problem, key=f"materials.{name}.freezing_curve")
    return curve


def scores(rivals: dict[str, Findings]) -> dict[str, float]:
    """The Bayesian information criterion of each fit, in rising order from 0.

    Its likelihood allows for correlated errors: else any extra parameter would win by fitting them.
    """
    closest = min(rivals.values(), key=lambda one: rms(one.fit.residuals))
    rows, price = closest.problem.readings.fitted_rows, max(math.log(closest.fit.independent), 2)
    found = {
        name: price * int(one.problem.used.sum())
        - 2 * log_odds(closest.fit.residuals, one.fit.residuals, *rows)
        for name, one in rivals.items()
    }
    return {
        name: found[name] - min(found.values()) for name in sorted(found, key=found.__getitem__)
    }
