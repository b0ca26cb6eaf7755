"""Fit five values of site9.toml to the first year: python calibrate.py Alaska-COLD_Site9.csv."""

import sys
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

import pf_fem as pf

# The first guess, the least and the greatest value.
PARAMETERS = {
    "peat thickness": (0.2, 0.05, 0.4),
    "peat saturation": (0.7, 0.3, 1.0),
    "silt porosity": (0.6, 0.35, 0.8),
    "thawing n-factor": (0.8, 0.5, 1.2),
    "snow conductivity": (0.3, 0.1, 0.6),
}


def misfits(values: NDArray[np.float64], file: str) -> NDArray[np.float64]:
    peat, saturation, porosity, thawing, snow = values.tolist()
    overrides = {
        "materials.peat.depth": [0.0, peat],
        "materials.peat.soil.saturation": saturation,
        "materials.silt.depth": [peat, 20.0],
        "materials.silt.soil.porosity": porosity,
        "boundaries.top.n_factors.thawing": thawing,
        "boundaries.top.snow.conductivity": snow,
        "boundaries.top.air_temperature.file": file,
        "observations.file": file,
        "time.end": "365 d",
    }
    result = pf.run(pf.Case.from_file(Path(__file__).with_name("site9.toml"), overrides))
    pairs = result.comparison
    print(values.round(3), f"{result.summary['observations']['rmse']:.3f} K", flush=True)
    return (pairs["modelled"] - pairs["measured"]).to_numpy()


if __name__ == "__main__":
    guess, *bounds = np.transpose(list(PARAMETERS.values()))
    # Wide differences, since the mesh and the spin-up make the misfit slightly rough.
    options = {"diff_step": 0.05, "x_scale": guess, "max_nfev": 5}
    file = str(Path(sys.argv[1]).resolve())
    fit = least_squares(misfits, guess, bounds=bounds, args=(file,), **options)
    for name, value in zip(PARAMETERS, fit.x, strict=True):
        print(f"{name}: {value:.2f}")
