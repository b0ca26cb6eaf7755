"""Numba compilation, with a disk cache that is safe to share and never stale."""

import hashlib
import math
import os
import re
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

_keys: dict[Any, str] = {}


def compiled[Function: Callable[..., Any]](function: Function) -> Function:
    """Compile `function` at its first call. Division by zero gives inf, as in NumPy."""
    return cast(Function, _compile(function, fingerprint(function.__module__)))


def portable[Function: Callable[..., Any]](function: Function) -> Function:
    """Leave `function` as it is for Python, and let compiled code call it too."""
    return cast(Function, register_jitable(error_model="numpy")(function))


@cache
def specialised(template: Any, **kernels: Any) -> Callable[..., Any]:
    """Compile the function `template`, with some of the names that it calls set to `kernels`.

    Passing them as arguments would do too, but Numba could then keep nothing in its cache.
    """
    function = FunctionType(template.__code__, template.__globals__ | kernels)
    parts = (fingerprint(template.__module__), *(_keys[kernel] for kernel in kernels.values()))
    return _compile(
        function, hashlib.sha256("".join(parts).encode()).hexdigest()[:16], inline=False
    )


def _compile(function: Callable[..., Any], key: str, inline: bool = True) -> Any:
    """The `key` must change whenever the function would compile differently."""
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder() / "kernels" / key)
    try:
        # Inlining lets LLVM drop the reference counts of arrays that kernels pass to each other.
        kernel = numba.njit(cache=True, error_model="numpy", forceinline=inline)(function)
    finally:
        numba.config.CACHE_DIR = before
    _keys[kernel] = key
    return kernel


@cache
def compiled_source(source: str) -> Callable[..., Any]:
    """Compile the function `kernel` that `source` defines, which may use `math` and `np`."""
    name = f"generated_{hashlib.sha256(source.encode()).hexdigest()[:24]}"
    path = cache_folder() / "generated" / f"{name}.py"
    if not path.exists():
        # Numba caches only what lies in a file, and others may be writing the same one.
        path.parent.mkdir(exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as draft:
            draft.write(source)
        # Its time is part of the cache's key, so it must not depend on who won.
        os.utime(draft.name, (0, 0))
        Path(draft.name).chmod(0o644)
        Path(draft.name).replace(path)
    module = sys.modules[name] = ModuleType(name)
    vars(module).update(math=math, np=np)
    exec(compile(source, path, "exec"), vars(module))
    return _compile(module.kernel, name)


@contextmanager
def telling_of_long_compiles(tell: Callable[[], None]) -> Iterator[None]:
    """Call `tell` once, if the block finds itself compiling for more than a few seconds."""

    class Listener(event.Listener):
        since: float | None = None

        def on_start(self, _: Any) -> None:
            self.since = self.since or time.process_time()

        def on_end(self, _: Any) -> None:
            if self.since and time.process_time() > self.since + 3:
                self.since = math.inf
                tell()

    with event.install_listener("numba:compile", Listener()):
        yield


def record_type(fields: list[Any]) -> np.dtype[Any]:
    """A structured type whose fields read as attributes, in plain Python as in compiled code."""
    return np.dtype((np.record, fields))


class Bound[Result]:
    """A `kernel` with its first `arguments` fixed. The rest must keep the types of the first call.

    On a column, Numba takes longer to work out the types of a kernel's arrays than to run it.
    """

    def __init__(self, kernel: Callable[..., Result], *arguments: Any) -> None:
        self.kernel: Any = kernel
        self.arguments = arguments
        self._entry: Any = kernel if numba.config.DISABLE_JIT else None

    def __call__(self, *others: Any) -> Result:
        if self._entry is None:
            self._entry = self.kernel.compile(tuple(map(numba.typeof, (*self.arguments, *others))))
        return self._entry(*self.arguments, *others)


bind = Bound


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
def fingerprint(module: str) -> str:
    """A digest of one of our modules, and of all that it imports from the others.

    Numba notices a change only in a kernel's own file, and not in the kernels and constants that
    it takes from elsewhere.
    """
    reached, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached.add(name)
            waiting += _source(name)[1]
    return hashlib.sha256(b"".join(_source(name)[0] for name in sorted(reached))).hexdigest()[:16]


@cache
def _source(module: str) -> tuple[bytes, list[str]]:
    """A digest of the module's text, and the names that may be modules which it imports."""
    stem = Path(__file__).parents[2].joinpath(*module.split("."))
    paths = (path for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.is_file())
    text = "".join(path.read_text(encoding="utf-8") for path in paths)
    imported = []
    for parent, names in re.findall(r"^from (pf_fem\S*) import (\([^)]*|.*)", text, re.MULTILINE):
        is_package = Path(__file__).parents[2].joinpath(*parent.split(".")).is_dir()
        imported += [parent, *(f"{parent}.{n}" for n in re.findall(r"\w+", names) if is_package)]
    return hashlib.sha256(text.encode()).digest(), imported
