"""The paper's iterations: where they converge, to what, and that they own up when they do not."""

import numpy as np
import pytest

import pf_fem as pf
from helpers import finish
from pf_fem.verification import paper, study_iteration

COARSE = {"cells": 20, "step": 0.1, "max_iterations": 50}


@pytest.mark.parametrize("closure", paper.CLOSURES)
@pytest.mark.parametrize(
    ("method", "changes", "same_problem"),
    [
        ("newton", {}, {}),
        ("double", {}, {}),
        ("lag_conductivity", {}, {"latent_heat": 0.0}),
        ("lag_curve", {"latent_heat": 0.01, "conductivity": 0.02}, {}),
        ("lag_both", {"latent_heat": 0.01}, {}),
    ],
)
@pytest.mark.filterwarnings("ignore::pf_fem.support.errors.InputWarning")
def test_a_converged_iteration_agrees_with_the_product(closure, method, changes, same_problem):
    soil = paper.soil(paper.CLOSURES[closure], **changes)
    study = study_iteration(soil, method, **COARSE)
    cells = finish(paper.column(soil.replace(**same_problem), 20, 0.1)).to_frame()
    assert study.converged.all()
    np.testing.assert_allclose(study.temperature[-1], cells.temperature, rtol=0, atol=1e-5)


@pytest.mark.parametrize("latent", [0.002, 0.01, 0.02])
def test_lagging_the_curve_contracts_within_the_papers_bound(latent):
    # L_F / (c + τ κ₀), where κ₀ is the least eigenvalue of A.
    bound = latent / (0.0221 + 0.1 * 0.02 * (40 * np.sin(np.pi / 40)) ** 2)
    soil = paper.soil(pf.Equilibrium(), latent_heat=latent, conductivity=0.02, heat_capacity=0.0221)
    study = study_iteration(soil, "lag_curve", **COARSE)
    assert study.converged.all()
    assert bound / 10 < study.contraction.max() <= bound


@pytest.mark.parametrize("method", ["lag_curve", "lag_both"])
def test_lagging_the_curve_fails_on_the_papers_own_example(method):
    study = study_iteration(paper.soil(pf.Equilibrium()), method, **COARSE)
    assert study.converged.mean() < 0.5
    assert (study.solves[~study.converged] == 50).all()
    assert study.contraction.max() > 0.99


def test_the_double_iteration_fails_under_a_strong_contrast_of_conductivity():
    k = {"frozen": 1.51, "thawed": 0.0151, "mixing": "arithmetic"}
    soil = paper.soil(pf.Equilibrium(), conductivity=k, latent_heat=0.01)
    assert not study_iteration(soil, "double", **COARSE).converged.all()


@pytest.mark.parametrize(
    ("closure", "mean", "failures"),
    [("equilibrium", 4.49, 58), ("kinetic", 4.50, 0), ("hysteresis", 5.07, 152)],
)
def test_plain_newton_counts_as_an_independent_solver_does(closure, mean, failures):
    soil = paper.soil(paper.CLOSURES[closure])
    assert study_iteration(soil, "newton").solves.mean() == pytest.approx(mean, abs=0.005)
    assert np.sum(~study_iteration(soil, "newton", cells=20).converged) == failures


@pytest.mark.parametrize("keys", [{"method": "picard"}, {"cells": 1}, {"step": 0.0}])
def test_faulty_settings_are_refused(keys):
    with pytest.raises(pf.InputError):
        study_iteration(paper.soil(pf.Equilibrium()), **{"method": "newton"} | keys)
