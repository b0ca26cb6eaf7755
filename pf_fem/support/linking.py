"""Kernels that are optimised once, where Python calls them.

Left alone, Numba gives every function that it meets wrappers for Python and C, optimises it with
all that it calls, and makes machine code of that. A law five calls deep is thus compiled five
times for each kernel that reaches it. Here a function that compiled code calls is only a `Part`,
which stays in LLVM's own form until it is linked into a `Kernel`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

from numba import types
from numba.core import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.registry import CPUDispatcher
from numba.core.typed_passes import NoPythonSupportedFeatureValidation

OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_VIEWS = ("getattr", "build_tuple", "exhaust_iter", "iternext", "pair_first", "cast")
_ITERATORS = types.ArrayIterator | types.UniTupleIter | types.EnumerateType | types.ZipType


class Kernel(CPUDispatcher):
    """A function as Python calls it. Compiled code that names it gets its `part`."""

    def __init__(self, function: Any, inline: bool) -> None:
        # A call would copy every field of the tuples of arrays that kernels pass to each other.
        options = OPTIONS | {"forceinline": inline}
        super().__init__(function, targetoptions=options, pipeline_class=_Pipeline)

    @cached_property
    def part(self) -> "Part":
        """The same function, for compiled code to call."""
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return Part(self.py_func, targetoptions=options, pipeline_class=_Pipeline)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self.part)


class Part(CPUDispatcher):
    """A function as compiled code calls it."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Numba would compile it anew for each constant that it is given."""
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)


@register_pass(mutates_CFG=False, analysis_only=False)
class _Borrowing(FunctionPass):
    """Drops the reference counts of a function that only looks at the arrays it was given.

    They are much of what there is to compile, and slow down any loop in which they remain.
    """

    _name = "pf_fem_borrowing"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        def is_counted(kind: Any) -> bool:
            return state.targetctx.data_model_manager[kind].contains_nrt_meminfo()

        def may_allocate(line: Any) -> bool:
            if isinstance(line, ir.SetItem | ir.StaticSetItem):
                return is_counted(state.typemap[line.value.name])
            if not (isinstance(line, ir.Assign) and isinstance(made := line.value, ir.Expr)):
                return isinstance(line, ir.DynamicRaise)
            kind = state.typemap[line.target.name]
            if made.op in ("getitem", "static_getitem"):
                return bool(state.calltypes.get(made)) and is_counted(state.calltypes[made].args[1])
            if made.op == "binop" and isinstance(kind, types.BaseTuple):
                return False
            return is_counted(kind) and made.op not in _VIEWS and not isinstance(kind, _ITERATORS)

        lines = (line for block in state.func_ir.blocks.values() for line in block.body)
        if not is_counted(state.return_type) and not any(map(may_allocate, lines)):
            state.targetctx = state.targetctx.subtarget(enable_nrt=False)
            vars(state.targetctx).pop("nrt", None)
        return True


class _Pipeline(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_Borrowing, NoPythonSupportedFeatureValidation)
        passes.finalize()
        return [passes]

    def compile_extra(self, function: Any) -> Any:
        with _leaving_parts_unfinished(self.state.targetctx.codegen()):
            return super().compile_extra(function)


class _Library(JITCodeLibrary):
    """Does no more than link, unless it holds a wrapper for Python."""

    @cached_property
    def is_part(self) -> bool:
        return not any(map(_is_wrapper, self._final_module.functions))

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self.codegen._data_layout

    def _optimize_final_module(self) -> None:
        if not self.is_part:
            for function in self._final_module.functions:
                if not function.is_declaration and not _is_wrapper(function):
                    function.linkage = "internal"
            passes, builder = self.codegen._module_pass_manager()
            passes.run(self._final_module, builder)

    def _finalize_final_module(self) -> None:
        if self.is_part:
            self._finalized = True
        else:
            super()._finalize_final_module()


def _is_wrapper(function: Any) -> bool:
    return function.name.startswith("_ZN7cpython")


@contextmanager
def _leaving_parts_unfinished(codegen: Any) -> Iterator[None]:
    """This reaches Numba's own functions too, such as `max`, but none of a script's."""

    def set_env(name: str, environment: Any) -> None:
        # A part has no memory of its own to write to.
        if codegen._engine.is_symbol_defined(name):
            type(codegen).set_env(codegen, name, environment)

    before = vars(codegen).copy()
    codegen.create_library, codegen.set_env = partial(_Library, codegen), set_env
    try:
        yield
    finally:
        codegen.__dict__ = before
