"""Functions that Numba compiles, once for each machine."""

import ctypes
import hashlib
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from types import FunctionType, ModuleType
from typing import Any, cast

import numba
import numpy as np
from numba.core import cgutils, event
from numba.extending import intrinsic, overload, register_jitable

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


class Sealed(Bound[None]):
    """A `function` with all of its arguments, behind a `kernel` that is the same for any.

    So a compiled loop that calls generated code need not be compiled anew for each form.
    """

    def __init__(self, function: Callable[..., None], *arguments: Any) -> None:
        self.kernel, self.function, self._arguments = _call_object, function, arguments

    @cached_property
    def _ready(self) -> Any:
        if numba.config.DISABLE_JIT:
            return self.function
        return cast(Any, self.function).compile(tuple(map(numba.typeof, self._arguments)))

    @property
    def arguments(self) -> tuple[int, int]:  # type: ignore[override]
        """For `kernel`."""
        return _Address.of(self._ready), _Address.of(self._arguments)

    def __call__(self, *_: Any) -> None:
        self._ready(*self._arguments)


class _Address(int):
    """Of an object, which it keeps alive."""

    target: Any

    @classmethod
    def of(cls, target: Any) -> "_Address":
        address = cls(id(target))
        address.target = target
        return address


def _call_object(function: int, arguments: int) -> None:
    """Call one Python object with another, both given by their addresses."""
    objects = [ctypes.cast(int(at), ctypes.py_object).value for at in (function, arguments)]
    objects[0](*objects[1])


@intrinsic
def _through_python(_: Any, function: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, addresses: Any) -> Any:
        python = context.get_python_api(builder)
        result = python.call(*(builder.inttoptr(at, python.pyobj) for at in addresses))
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
            context.call_conv.return_exc(builder)
        python.decref(result)
        return context.get_dummy_value()

    return numba.types.none(function, arguments), generate


@overload(_call_object)
def _compiled_call(function, arguments):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    return lambda function, arguments: _through_python(function, arguments)
