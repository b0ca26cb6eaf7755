"""A closure of your own: Preisach hysteresis, beside equilibrium and the paper's single play.

python demos/preisach/run.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import pf_fem as pf


def preisach(u: float, share: float, previous: float, step: float, memory: np.ndarray) -> float:
    """The mean of several families of pores, each with a freezing branch of its own."""
    for i in range(memory.size):
        freezing = share ** (1 / (1 + 4 * (i + 1) / memory.size))
        memory[i] = min(max(memory[i], share), freezing)
    return memory.mean()


CLOSURES = {
    "equilibrium": pf.Equilibrium(),
    "one play": pf.Hysteresis(envelope=pf.Exponential(b=0.4)),
    "Preisach, eight plays": pf.CustomClosure(preisach, memory=8),
}


def case(closure: object) -> pf.Case:
    """Thawed silt under frosts that come and go, each milder than the last."""
    silt = pf.Material(preset="silt", freezing_curve=pf.Exponential(b=1.2), closure=closure)
    return pf.Case(
        mesh={"column": {"depth": 2.0, "top_cell": 0.005, "growth": 1.1}},
        materials={"silt": silt},
        initial={"temperature": 0.5},
        boundaries={"top": {"temperature": "-1.8 + 3*exp(-t/(25*day))*cos(2*pi*t/(10*day))"}},
        time={"end": "40 d", "step": "1 h"},
        output={"probes": {"shallow": {"depth": 0.0125}}},
    )


def main(folder: str = "out/preisach") -> None:
    """Run the three closures, and draw the loops that each makes just below the surface."""
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    for panel, (name, closure) in zip(panels, CLOSURES.items(), strict=True):
        result = pf.run(case(closure))
        panel.plot(result.probes["shallow"], result.probes["shallow_liquid_fraction"], linewidth=1)
        panel.set(title=name, xlabel="Temperature (°C)")
        print(f"{name}: energy error {result.summary['energy_error']:.1e}")
    panels[0].set_ylabel("Liquid fraction χ")
    Path(folder).mkdir(parents=True, exist_ok=True)
    figure.savefig(Path(folder, "loops.png"), dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
