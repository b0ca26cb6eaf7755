"""A script's closure, compiled by itself and called through its address.

The kernels that call it are the cached ones that every run uses: to them the address is data.
"""

import ctypes
import inspect
import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic, overload

from pf_fem.support.compiled import compiled
from pf_fem.support.errors import InputError
from pf_fem.support.typing import Floats

NUDGE = 1e-7
"""The change of u (K), or of F if that is larger, over which dχ/du is taken."""
_SIGNATURE = types.float64(*[types.float64] * 4, types.CPointer(types.float64), types.intp)


@cache
def compile_closure(function: Callable[..., float], memory: int) -> Any:
    """A C function of u, F(u), χ before, the step, the memory, and whether to update the memory."""
    wanted = ["u", "share", "previous", "step", *(["memory"] if memory else [])]
    plain = getattr(function, "py_func", function)
    try:
        inspect.signature(plain).bind(*wanted)
    except TypeError:
        raise InputError(f"must take the arguments ({', '.join(wanted)}).") from None

    def forgetful(u: float, share: float, previous: float, step: float, _: Any, __: int) -> float:
        return law(u, share, previous, step)

    def mindful(u: float, share: float, previous: float, step: float, at: Any, keep: int) -> float:
        copy = np.empty(memory)
        for i in range(memory):
            copy[i] = at[i]
        liquid = law(u, share, previous, step, copy)
        for i in range(memory * keep):
            at[i] = copy[i]
        return liquid

    try:
        law = numba.njit(plain, error_model="numpy", boundscheck=True)
        if numba.config.DISABLE_JIT:
            doubles = [ctypes.c_double] * 5
            prototype = ctypes.CFUNCTYPE(
                *doubles, ctypes.POINTER(ctypes.c_double), ctypes.c_ssize_t
            )
            return prototype(mindful if memory else forgetful)
        # An exception could not leave a C function, so it becomes NaN, which stops the run.
        inner = numba.njit(mindful if memory else forgetful)

        def guarded(
            u: float, share: float, previous: float, step: float, at: Any, keep: int
        ) -> float:
            try:
                return inner(u, share, previous, step, at, keep)
            except Exception:
                return math.nan

        return numba.cfunc(_SIGNATURE)(guarded)
    except (numba.core.errors.NumbaError, TypeError) as error:
        lines = [
            line for line in str(error).splitlines() if line.strip() and "pipeline" not in line
        ]
        raise InputError(
            f"cannot be compiled by Numba: {lines[0].strip()} Give a plain function of numbers "
            "that uses math or NumPy, and put @numba.njit on any helper that it calls."
        ) from error


def address_of(function: Any) -> int:
    """Of what `compile_closure` gave."""
    return getattr(function, "address", None) or ctypes.cast(function, ctypes.c_void_p).value or 0


def call(
    address: int, u: float, share: float, previous: float, step: float, at: int, keep: int
) -> float:
    """Call the closure at `address`, whose memory lies `at` another."""
    prototype = ctypes.CFUNCTYPE(*[ctypes.c_double] * 5, ctypes.c_void_p, ctypes.c_ssize_t)
    return prototype(int(address))(u, share, previous, step, int(at), keep)


@intrinsic
def _call(_: Any, *arguments: Any) -> Any:
    kinds = types.intp, *[types.float64] * 4, types.intp, types.intp

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        from llvmlite import ir

        address, *given = (builder.extract_value(values[0], i) for i in range(len(kinds)))
        prototype = ir.FunctionType(ir.DoubleType(), [value.type for value in given])
        return builder.call(builder.inttoptr(address, prototype.as_pointer()), given)

    return types.float64(types.StarArgTuple(kinds)), generate


@overload(call)
def _compiled_call(address, u, share, previous, step, at, keep):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    return lambda address, u, share, previous, step, at, keep: _call(
        address, u, share, previous, step, at, keep
    )


@compiled
def whereabouts(memory: Floats) -> Any:
    """The address of an array, signed so that adding to it gives no float."""
    return np.int64(memory.ctypes.data)


@compiled
def custom_fraction(
    address: int, u: float, share: float, slope: float, previous: float, step: float, at: int
) -> tuple[float, float]:
    """χ and dχ/du. Both are NaN if χ leaves [0, 1], or falls as u rises."""
    liquid = call(address, u, share, previous, step, at, 0)
    nudge = NUDGE / max(slope, 1.0)
    colder = call(address, u - nudge, max(share - nudge * slope, 0.0), previous, step, at, 0)
    if not (-1e-12 <= liquid <= 1 + 1e-12 and colder <= liquid + 1e-14):
        return math.nan, math.nan
    return min(max(liquid, 0.0), 1.0), max(liquid - colder, 0.0) / nudge
