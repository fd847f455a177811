"""A quicker way through LLVM for the live path.

numba optimises each routine three times and makes machine code of it, and does all that again in
every routine above it. Here a leaf is only linked, and a stage is optimised once, whole.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.types import Dispatcher

_signatures: dict[tuple[Any, ...], Any] = {}


class _StageLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        made = self._codegen._module_pass_manager()
        passes, *builder = made if isinstance(made, tuple) else [made]  # a tuple from numba 0.62
        passes.run(self._final_module, *builder)


class _LeafLibrary(_StageLibrary):
    def _optimize_final_module(self) -> None:
        """Keep the code for callers. Only its environment, which numba fills in, is compiled."""
        self._finalized = True
        self._get_module_for_linking()
        names = [v.name for v in self._final_module.global_variables if "NumbaEnv" in v.name]
        text = "".join(f'\n@"{name}" = common global i8* null' for name in names)
        self._final_module = llvm.parse_assembly(f"{self._codegen._create_empty_module('')}{text}")


@contextmanager
def _remembering_signatures(context: Any) -> Iterator[None]:
    """For each `a[i]` and `a + b`, numba tries all that strings, lists and sets can do. Again."""
    if "resolve_function_type" in vars(context):  # in a caller's compilation
        yield
        return
    resolve = context.resolve_function_type

    def remembered(function: Any, arguments: Any, named: Any) -> Any:
        if named or isinstance(function, Dispatcher):
            return resolve(function, arguments, named)
        if (key := (function, *arguments)) not in _signatures:
            _signatures[key] = resolve(function, arguments, named)
        return _signatures[key]

    context.resolve_function_type, was_collecting = remembered, gc.isenabled()
    gc.disable()  # it would only walk, again and again, through what the compiler keeps
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()
        del context.resolve_function_type


class StageCompiler(Compiler):
    library = _StageLibrary

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = self.library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()

    def compile_extra(self, function: Any) -> Any:
        with _remembering_signatures(self.state.typingctx):
            return super().compile_extra(function)


class LeafCompiler(StageCompiler):
    library = _LeafLibrary
