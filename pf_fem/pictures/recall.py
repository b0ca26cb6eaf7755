"""The case of a result folder, read back as far as its `case.toml` can tell.

A script's own functions, curves and meshes are only named there, so the case may not be whole.
Each table is therefore read by itself.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pf_fem.case import toml
from pf_fem.case.conditions import Boundary, Initial, Spinup
from pf_fem.case.controls import Output, Solver, Time
from pf_fem.case.materials import Material
from pf_fem.case.meshes import Mesh
from pf_fem.case.observations import Observations
from pf_fem.case.parameters import Formulas
from pf_fem.case.site import Site
from pf_fem.support.errors import InputError
from pf_fem.support.schema import Table, reading_formulas

SCRIPT = "<Python: "
_KINDS: dict[str, type[Table]] = {
    "mesh": Mesh,
    "initial": Initial,
    "time": Time,
    "solver": Solver,
    "output": Output,
    "spinup": Spinup,
    "observations": Observations,
    "site": Site,
}
_STAND_INS = {
    "freezing_curve": {"type": "exponential", "b": 1.0},
    "closure": {"type": "equilibrium"},
}


class Recalled:
    """`tables` is the case as plain dicts, with formulas worked out and defaults filled in.

    `parts`, `materials` and `boundaries` hold the tables that could be read, as their classes.
    """

    def __init__(self, folder: Path, name: str = "case.toml") -> None:
        self._folder, self._formulas = folder, None
        self.tables: dict[str, Any] = {}
        with suppress(InputError):
            self.tables = tables = toml.read(folder / name)
            tables |= {"solver": {}, "output": {}} | tables  # A case with formulas has no defaults.
            if "parameters" in tables:
                self._formulas = Formulas(tables["parameters"])
                found = self._formulas.parameters
                tables["parameters"] = {key: one.value for key, one in found.items()}
        self.title: str | None = self.tables.get("title")
        self.parts: dict[str, Any] = self._read(self.tables, _KINDS)
        self.materials: dict[str, Material] = self._read_all("materials", Material)
        self.boundaries: dict[str, Boundary] = self._read_all("boundaries", Boundary)

    def is_scripted(self, material: str, key: str) -> bool:
        """Whether a material's curve or closure was a script's, and is here a mere stand-in."""
        return SCRIPT in str(self.tables["materials"][material].get(key))

    def _read_all(self, key: str, kind: type[Table]) -> dict[str, Any]:
        named = self.tables.get(key, {})
        return self._read(named, dict.fromkeys(named, kind))

    def _read(self, tables: dict[str, Any], kinds: dict[str, type[Table]]) -> dict[str, Any]:
        """The `tables` that have one of `kinds`. Each is also replaced by its plain form."""
        found = {}
        for name in (name for name in kinds if name in tables):
            table = tables[name]
            own = {key: table[key] for key in _STAND_INS if SCRIPT in str(table.get(key))}
            if "freezing_curve" in own and "closure" in table:  # It may not suit the stand-in.
                own["closure"] = table["closure"]
            given = _with_functions(table | {key: _STAND_INS[key] for key in own})
            with suppress(InputError, ValidationError), reading_formulas(self._formulas):
                found[name] = kinds[name].model_validate(given, context={"folder": self._folder})
                tables[name] = toml.plain(found[name], self._folder) | own
        return found


def _with_functions(given: Any) -> Any:
    """`given` with a function of the same name for each one that a script gave."""
    if isinstance(given, dict):
        return {key: _with_functions(item) for key, item in given.items()}
    if not (isinstance(given, str) and given.startswith(SCRIPT)):
        return given

    def lost(x: Any, t: float) -> Any:
        raise InputError("is a function of a script, which the result does not hold.")

    lost.__name__ = given.removeprefix(SCRIPT).removesuffix(">")
    return lost
