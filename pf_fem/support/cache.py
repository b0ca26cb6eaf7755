"""Compiled code on disk, under names that change whenever the code would.

Numba's own cache misses a change in the kernels and constants that a kernel takes from other files,
and its index can be spoilt by two processes that write at once.
"""

import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from llvmlite.binding import add_symbol, parse_assembly
from numba.core import caching, compiler, serialize
from numba.core.runtime import nrt


class KernelCache(caching.NullCache):
    """Stands in for Numba's, with one file for each `function` and signature."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba's name for reading. A file that is absent or damaged gives None."""
        _offer_runtime()
        try:
            payload = pickle.loads(self._path(signature, context.codegen()).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        return compiler.CompileResult._rebuild(context, *payload)

    def save_overload(self, signature: Any, result: Any) -> None:
        """Numba's name for writing. A full disk costs only time."""
        if not result.library.has_dynamic_globals:
            with suppress(OSError):
                publish(self._path(signature, result.codegen), serialize.dumps(_essentials(result)))

    def _path(self, signature: Any, codegen: Any) -> Path:
        versions = sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK
        facts = versions, codegen.magic_tuple(), fingerprint(self._function), _layout(signature)
        return cache_folder() / "machine" / f"{self._function.__name__}-{_digest(facts)}"


def _essentials(result: Any) -> tuple[Any, ...]:
    """What Numba would save, less what serves only to link it into other code, and is slow to read.

    That is the modules of all its parts, and LLVM's form of it, of which two names are needed.
    """
    (name, kind, (machine_code, _)), function, *rest, _ = result._reduce()
    symbols = function.llvm_cpython_wrapper_name, function.env_name
    outline = parse_assembly("".join(f'@"{symbol}" = global i8 0\n' for symbol in symbols))
    return (name, kind, (machine_code, outline.as_bitcode())), function, *rest, ()


@cache
def _offer_runtime() -> None:
    """All that machine code needs of Numba, whose own cache imports the whole compiler for it."""
    for name, address in nrt._nrt.c_helpers.items():
        add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


def publish(path: Path, content: bytes) -> None:
    """Make a file appear whole, though others may be writing the same one."""
    path.parent.mkdir(exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
        draft.write(content)
    Path(draft.name).chmod(0o644)
    Path(draft.name).replace(path)


@cache
def cache_folder() -> Path:
    """Where compiled code is kept: $PF_FEM_CACHE, the user's cache, or a temporary folder."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    private = Path(tempfile.gettempdir(), f"pf-fem-{os.getuid()}")
    for folder in (Path(os.environ.get("PF_FEM_CACHE") or Path(home, "pf-fem")), private):
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        # The cache holds code, so one that somebody else laid out in /tmp is not to be trusted.
        if folder != private or folder.lstat().st_uid == os.getuid():
            return folder
    return Path(tempfile.mkdtemp(prefix="pf-fem-"))


@cache
def fingerprint(function: FunctionType) -> str:
    """A digest of a function's code, and of every function and constant that it names."""
    codes = list(_nested(function.__code__))
    names = sorted({name for code in codes for name in code.co_names})
    scope = function.__globals__
    named = [(name, _describe(scope[name], names)) for name in names if name in scope]
    body = [
        (code.co_code, code.co_names, [c for c in code.co_consts if not isinstance(c, CodeType)])
        for code in codes
    ]
    return _digest((function.__module__, function.__qualname__, function.__defaults__, body, named))


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _describe(value: Any, attributes: list[str]) -> Any:
    """What compiled code can know of a global `value`, if it may read those `attributes`."""
    if isinstance(value, numba.core.dispatcher.Dispatcher):
        return fingerprint(value.py_func)
    if isinstance(value, ModuleType):
        members = vars(value) if value.__name__.startswith("pf_fem") else {}
        return value.__name__, [_describe(members[a], []) for a in attributes if a in members]
    if isinstance(value, FunctionType):
        if not value.__module__.startswith("pf_fem"):
            return value.__module__, value.__qualname__
        # Its compiled form may be stated elsewhere in its file.
        return fingerprint(value), Path(value.__code__.co_filename).read_bytes()
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    return repr(value), getattr(value, "_fields", None)


def _layout(types: Any) -> Any:
    """Numba's name for a named tuple leaves out the order of its fields, and its module."""
    if not isinstance(types, tuple | numba.types.BaseTuple):
        return str(types)
    kind = getattr(types, "instance_class", None)
    return kind, getattr(types, "fields", None), [_layout(member) for member in types]


def _digest(facts: Any) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:24]
