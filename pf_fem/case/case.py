"""A whole case, and its form as a TOML file."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, ValidationError, model_validator

from pf_fem.case import toml, values
from pf_fem.case.calibration import Calibration
from pf_fem.case.conditions import Boundary, Initial, Profile, Spinup, boundary_values
from pf_fem.case.controls import Output, Solver, Time
from pf_fem.case.maps import Map
from pf_fem.case.materials import Material
from pf_fem.case.meshes import Mesh, TaggedMesh
from pf_fem.case.observations import Observations
from pf_fem.case.parameters import Formulas, Parameter
from pf_fem.case.periods import Period, span
from pf_fem.case.site import Site
from pf_fem.case.source import Source, as_written, edited
from pf_fem.case.values import Quantity, Value
from pf_fem.support import limits
from pf_fem.support.errors import InputError, suggest
from pf_fem.support.schema import Table, changed_keys, either, explain, reading_formulas
from pf_fem.support.units import format_duration


class Case(Table):
    """Everything that a run needs. Each table can be given as its class or as a dict.

    In a dict, any number may be a formula of the `parameters`, as text.
    """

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
    parameters: dict[str, Parameter] | None = None
    calibration: Calibration | None = None
    map: Map | None = None
    site: Site | None = None
    title: str | None = None
    _file: Path | None = PrivateAttr(None)
    _source: Source = PrivateAttr()

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        overrides: Mapping[str, Any] | None = None,
        *,
        unset: Iterable[str] = (),
    ) -> Self:
        """Read a case file, without the dotted keys in `unset`.

        `overrides` sets dotted keys, as in {"solver.method": "double"}.
        """
        path = Path(path)
        return _read(cls, toml.read(path), overrides or {}, unset, path, path.parent)

    def replace(
        self,
        changes: Mapping[str, Any] | None = None,
        /,
        *,
        unset: Iterable[str] = (),
        **tables: Any,
    ) -> Self:
        """A copy with some `tables` changed, and without the dotted keys in `unset`, checked anew.

        `changes` sets dotted keys, as in {"solver.method": "double"}, and keeps the keys around.
        Whatever depends on a changed parameter follows it.
        """
        given = {**tables, **(changes or {})}
        paths = [(toml.split_key(key), value) for key, value in given.items()]
        if unset or self.parameters or any(path[0] == "parameters" for path, _ in paths):
            return _read(type(self), self._source.tables, given, unset, self._file, Path())
        case = super().replace(**changed_keys(self, paths))
        case._file = self._file
        return case

    @model_validator(mode="wrap")
    @classmethod
    def _with_parameters(cls, data: Any, validate: Callable[[Any], Self]) -> Self:
        if not isinstance(data, dict):
            return validate(data)
        formulas = None if data.get("parameters") is None else Formulas(data["parameters"])
        with reading_formulas(formulas):
            case = validate(data | {"parameters": formulas.parameters} if formulas else data)
        case._source = Source(as_written(data, case), formulas.unused() if formulas else [])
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
        for key, period in periods_in(self):
            try:
                span(period, self.time.start)
            except InputError as error:
                raise error.within(key=key) from None
        for name in (*self.materials, *self.boundaries, *self.output.probes, *self.output.lines):
            if not name.strip() or not name.isprintable():
                raise InputError(f"the name {name!r} is empty or holds a control character.")
        return self


def _read[Read: Case](
    kind: type[Read],
    tables: dict[str, Any],
    changes: Mapping[str, Any],
    unset: Iterable[str],
    file: Path | None,
    folder: Path,
) -> Read:
    """The case that `tables` make once edited. Relative paths count from `folder`."""
    try:
        data = edited(tables, changes, unset)
        case = kind.model_validate(data, context={"folder": folder})
        before = tables.get("parameters") or {}
        for path in map(toml.split_key, changes):
            is_new = path[0] == "parameters" and path[1:] and path[1] not in before
            if is_new and path[1] in unused_parameters(case):
                problem = f"is not a parameter of the case. {suggest(path[1], before)}"
                raise InputError(problem, key=f"parameters.{path[1]}")
    except ValidationError as error:
        raise explain(error, data).within(file) from None
    except InputError as error:
        raise error.within(file) from None
    case._file = file
    return case


def varied(case: Case, changes: Mapping[str, Any]) -> Case:
    """The case with dotted keys set as `--set` does it: paths count from the case's file."""
    folder = case._file.parent if case._file else Path()
    return _read(type(case), case._source.tables, changes, (), case._file, folder)


def written_at(case: Case, path: list[str]) -> Any:
    """What the user wrote under these names, formulas and all, if it was written in dicts."""
    found: Any = case._source.tables
    for name in path:
        found = found.get(name) if isinstance(found, dict) else None
    return found


def unused_parameters(case: Case) -> list[str]:
    """The names of the parameters on which nothing depends."""
    return case._source.unused


def as_text(case: Case, folder: Path, swap: toml.Swap | None = None) -> str:
    """The case as a file in `folder`: with its formulas if it has any, else with its defaults."""
    if not case.parameters:
        return toml.dumps(case, folder, swap)
    return toml.dumps(as_written(case._source.tables, case, swap), folder, swap)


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


def periods_in(case: Case) -> Iterator[tuple[str, Period]]:
    """Each material and boundary, with its dotted key."""
    for table in ("materials", "boundaries"):
        yield from ((f"{table}.{name}", period) for name, period in getattr(case, table).items())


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
