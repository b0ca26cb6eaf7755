"""A whole case, and its form as a TOML file."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, ValidationError, model_validator

from pf_fem.case import toml, values
from pf_fem.case.conditions import Boundary, Initial, Profile, Spinup, boundary_values
from pf_fem.case.controls import Output, Solver, Time
from pf_fem.case.materials import Material
from pf_fem.case.meshes import Mesh, TaggedMesh
from pf_fem.case.observations import Observations
from pf_fem.case.values import Quantity, Value
from pf_fem.support import limits
from pf_fem.support.errors import InputError
from pf_fem.support.schema import Table, changed_keys, either, explain
from pf_fem.support.units import format_duration


class Case(Table):
    """Everything that a run needs. Each table can be given as its class or as a dict."""

    mesh: Annotated[
        Mesh | TaggedMesh, either(lambda given: isinstance(given, TaggedMesh), Mesh, TaggedMesh)
    ]
    materials: Annotated[dict[str, Material], Field(min_length=1)]
    initial: Initial
    boundaries: dict[str, Boundary] = Field(default_factory=dict)
    time: Time
    solver: Solver = Field(default_factory=Solver)
    output: Output = Field(default_factory=Output)
    spinup: Spinup | None = None
    observations: Observations | None = None
    _file: Path | None = PrivateAttr(None)

    @classmethod
    def from_file(
        cls, path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None
    ) -> Self:
        """Read a case file. `overrides` sets dotted keys, as in {"solver.method": "double"}."""
        path = Path(path)
        data = toml.read(path)
        try:
            for key, value in (overrides or {}).items():
                toml.override(data, key, value)
            case = cls.model_validate(data, context={"folder": path.parent})
        except ValidationError as error:
            raise explain(error, data).within(path) from None
        except InputError as error:
            raise error.within(path) from None
        case._file = path
        return case

    def replace(self, changes: Mapping[str, Any] | None = None, /, **tables: Any) -> Self:
        """A copy with some `tables` changed, checked anew.

        `changes` sets dotted keys, as in {"solver.method": "double"}, and keeps the keys around.
        """
        given = {**tables, **(changes or {})}
        paths = [(toml.split_key(key), value) for key, value in given.items()]
        case = super().replace(**changed_keys(self, paths))
        case._file = self._file
        return case

    @model_validator(mode="after")
    def _is_within_limits(self) -> Self:
        for key in ("every", "checkpoint_every"):
            every = getattr(self.output, key)
            if every and self.time.duration / every > limits.SNAPSHOTS:
                raise InputError(
                    f"{format_duration(every)} makes {self.time.duration / every:.3g} files; the "
                    f"limit is {limits.SNAPSHOTS:,}. Write less often: probes record every step.",
                    key=f"output.{key}",
                )
        for name in (*self.materials, *self.boundaries, *self.output.probes, *self.output.lines):
            if not name.strip() or not name.isprintable():
                raise InputError(f"the name {name!r} is empty or holds a control character.")
        return self


def file_of(case: Case) -> Path | None:
    """The file that the case was read from, if any."""
    return case._file


@contextmanager
def blame(case: Case, key: str | None = None) -> Iterator[None]:
    """Add the case's file, and `key`, to any complaint about the input."""
    try:
        yield
    except InputError as error:
        raise error.within(case._file, key) from None


def values_in(case: Case) -> Iterator[tuple[str, str, Value, Quantity]]:
    """Each value of the case: its table, its key there, itself, and what it stands for."""
    for name, boundary in case.boundaries.items():
        for key, value, quantity in boundary_values(boundary):
            yield f"boundaries.{name}", key, value, quantity
    for name, material in case.materials.items():
        if material.heat_source is not None:
            yield f"materials.{name}", "heat_source", material.heat_source, values.HEAT_SOURCE
    start = case.initial
    if not isinstance(start.temperature, Profile | None) and start.temperature != "steady":
        yield "initial", "temperature", start.temperature, values.TEMPERATURE
    if start.liquid_fraction is not None:
        yield "initial", "liquid_fraction", start.liquid_fraction, values.SHARE
