"""Thin boards, boundary layers and slivers: in range, conservative, and exact for linear fields."""

import numpy as np
import pytest
from any_mesh import LIMITS, try_out
from board_flow import flows
from hard_meshes import make

import pf_fem as pf
from helpers import ROOT, command

SCHEME = ROOT / "tests/faults/scheme"
RANGES = {
    "thin-board-blows-up/case": (-2, 10),
    "thin-board-blows-up/steady": (-5, 10),
    "thin-board-blows-up/section": (-2, 10),
    "boundary-layer-solver-fails/case": (-25, 5),
    "linear-field-not-exact/case": (-5, 10),
}
CASES = [
    *(SCHEME / f"{name}.toml" for name in RANGES),
    SCHEME / "../setup/interior-boundary/case.toml",
]
SCRIPT = """
import sys, pf_fem as pf
for number, path in enumerate(sys.argv[1:]):
    every = "1 d" if "layer" in path else "3 d"
    pf.run(pf.Case.from_file(path, {"output.every": every}), str(number))
"""


@pytest.mark.parametrize("ranks", [1, 2])
def test_meshes_on_which_a_corrected_two_point_flux_fails(ranks, tmp_path):
    command(*CASES, program=["-c", SCRIPT], ranks=ranks, cwd=tmp_path)
    *results, pipe = (pf.Result(tmp_path / str(number)) for number in range(len(CASES)))
    for result, (least, most) in zip(results, RANGES.values(), strict=True):
        u = np.array([result.fields(time)["temperature"] for time in result.times])
        assert least - 1e-8 <= u.min() < u.max() <= most + 1e-8
        assert result.summary["energy_error"] < 1e-6

    frozen = results[3].fields().compute_cell_sizes()
    assert frozen["Area"] @ (1 - frozen["liquid_fraction"]) == pytest.approx(0.67, abs=0.03)
    linear = results[4].fields()
    np.testing.assert_allclose(linear["temperature"], 10 - 2.5 * linear["depth"], rtol=0, atol=1e-8)
    assert results[4].summary["energy"]["boundaries"]["top"] == pytest.approx(62_208_000, rel=1e-8)
    np.testing.assert_allclose(pipe.probes["p"], -10, rtol=0, atol=1e-8)


@pytest.mark.filterwarnings("ignore::pf_fem.InputWarning")
@pytest.mark.parametrize("seed", [2, 83, 7, 8, 10, 12, 15, 17, 19, 22, 24, 101])
def test_a_sample_of_the_generated_meshes(seed, tmp_path):
    outcome = try_out(make(seed, tmp_path), seed)
    assert np.less_equal(outcome, LIMITS)[:3].all(), outcome


def test_the_flow_past_a_board_closes_in_on_that_of_linear_elements(tmp_path):
    (_, coarse, coarse_p1), (_, fine, fine_p1) = flows(1, tmp_path)
    assert coarse < fine < fine_p1 < coarse_p1
    assert fine_p1 - fine < 0.6 * (coarse_p1 - coarse)
    assert fine == pytest.approx(fine_p1, rel=0.02)
