"""Functions that Numba compiles, once for each machine."""

import hashlib
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from types import FunctionType, ModuleType
from typing import Any, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from pf_fem.support.cache import KernelCache, cache_folder, fingerprint, publish
from pf_fem.support.linking import Kernel


def compiled[Function: Callable[..., Any]](function: Function) -> Function:
    """Compile `function` at its first call. Division by zero gives inf, as in NumPy."""
    return cast(Function, _compile(function))


def portable[Function: Callable[..., Any]](function: Function) -> Function:
    """Leave `function` as it is for Python, and let compiled code call it too."""
    return cast(Function, register_jitable(error_model="numpy")(function))


@cache
def specialised(template: Any, **kernels: Any) -> Callable[..., Any]:
    """Compile the function `template`, with some of the names that it calls set to `kernels`.

    Passing them as arguments would do too, but nothing could then be kept in the cache.
    """
    function = FunctionType(template.__code__, template.__globals__ | kernels)
    # The linker knows a function by its name.
    function.__qualname__ += f"_{fingerprint(function)}"
    return _compile(function, inline=False)


def _compile(function: Callable[..., Any], inline: bool = True) -> Any:
    if numba.config.DISABLE_JIT:
        return function
    kernel = Kernel(function, inline)
    kernel._cache = KernelCache(function)
    return kernel


@cache
def compiled_source(source: str) -> Callable[..., Any]:
    """Compile the function `kernel` that `source` defines, which may use `math` and `np`."""
    name = f"generated_{hashlib.sha256(source.encode()).hexdigest()[:24]}"
    path = cache_folder() / "generated" / f"{name}.py"
    if not path.exists():
        publish(path, source.encode())
    module = sys.modules[name] = ModuleType(name)
    vars(module).update(math=math, np=np)
    exec(compile(source, path, "exec"), vars(module))
    return _compile(module.kernel)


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
