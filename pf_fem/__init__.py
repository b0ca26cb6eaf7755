"""Ground freezing and thawing with equilibrium, kinetic or hysteretic ice, on FEniCSx.

The names here are the public interface. Each is imported at its first use, so that curves and
closures work without DOLFINx, and the command line starts at once.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "case.case": "Case",
    "case.conditions": "Boundary Initial Spinup",
    "case.controls": "Output Probe Solver Time",
    "case.maps": "Map",
    "case.materials": "Material",
    "case.meshes": "Box Column Mesh TaggedMesh Terrain",
    "case.observations": "Observations",
    "case.parameters": "Parameter",
    "case.calibration": "Calibration",
    "case.sections": "Section",
    "case.series": "Series",
    "runs.bmi": "Bmi",
    "studies.maps.mapping": "MapResult map",
    "runs.checking": "check",
    "runs.convergence": "check_convergence",
    "support.errors": "InputError InputWarning Interrupted RunError",
    "studies.fitting.fit": "fit_curve",
    "studies.sweeps.sweep": "SweepResult sweep",
    "studies.calibration.calibrate": "CalibrationResult calibrate",
    "physics.closures": "CustomClosure Equilibrium Hysteresis Kinetic",
    "physics.curves": (
        "CustomCurve Exponential Gaussian Linear Power Sigmoid Tabulated VanGenuchten"
    ),
    "physics.envelopes": "Shifted Tangent",
    "physics.histories": "drive_closure solve_cell",
    "physics.soils": "Soil",
    "physics.thermal": "Conductivity HeatCapacity",
    "pictures.fields": "animate plot_isosurface plot_section plot_slice",
    "pictures.report": "report",
    "pictures.comparing.page": "compare",
    "results.result": "Result",
    "runs.job": "run",
    "runs.simulation": "Simulation State",
    "case.templates": "init",
}
_SUBMODULES = ("diagnostics", "verification")
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}
# A star import must leave Python's own map alone.
__all__ = [name for name in (*_HOME_OF, *_SUBMODULES) if name != "map"]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"pf_fem.{name}")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'pf_fem' has no attribute {name!r}")
    return getattr(import_module(f"pf_fem.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted((*_HOME_OF, *_SUBMODULES))
