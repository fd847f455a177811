"""The numba compilers behind `@stage` and `@leaf`, which shorten the time to compile.

A leaf is kept as unoptimised LLVM code for its callers to link. A stage is optimised once, together
with all of its leaves. docs/compiled-code.md says why.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.types import Dispatcher

# (function type, *argument types) -> the signature that numba resolved for that call
_resolved_signatures: dict[tuple[Any, ...], Any] = {}


class _StageLibrary(JITCodeLibrary):
    """Skips numba's optimisation of single functions, and optimises the linked module once."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        manager = self._codegen._module_pass_manager()
        if isinstance(manager, tuple):  # numba 0.62 and later also return a pass builder
            passes, builder = manager
            passes.run(self._final_module, builder)
        else:
            manager.run(self._final_module)


class _LeafLibrary(_StageLibrary):
    """Keeps a function's LLVM code for its callers, and makes no machine code of it."""

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # stores the copy that callers will link
        # All that is left to compile is the environment pointers, which numba fills in later.
        variables = self._final_module.global_variables
        names = [variable.name for variable in variables if "NumbaEnv" in variable.name]
        definitions = "".join(f'\n@"{name}" = common global i8* null' for name in names)
        empty_module = self._codegen._create_empty_module("")
        self._final_module = llvm.parse_assembly(f"{empty_module}{definitions}")


@contextmanager
def _faster_type_inference(context: Any) -> Iterator[None]:
    """Memoise how numba's typing context resolves calls, and pause garbage collection.

    For every `a[i]` and `a + b`, numba would otherwise try all overloads of that operator again,
    including those for strings, lists and sets.
    """
    if "resolve_function_type" in vars(context):  # the compilation of a caller has done this
        yield
        return
    resolve = context.resolve_function_type

    def memoised(function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or isinstance(function, Dispatcher):
            return resolve(function, arguments, keywords)
        key = (function, *arguments)
        if key not in _resolved_signatures:
            _resolved_signatures[key] = resolve(function, arguments, keywords)
        return _resolved_signatures[key]

    context.resolve_function_type = memoised
    was_collecting = gc.isenabled()
    gc.disable()  # each collection would only traverse objects that the compiler keeps
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()
        del context.resolve_function_type


class StageCompiler(Compiler):
    """The compiler of a `@stage`: numba's own passes, with less repeated work."""

    library = _StageLibrary

    def define_pipelines(self) -> Any:
        """Replace numba's code library with ours, and return the usual pipelines."""
        state = self.state
        state.library = self.library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()

    def compile_extra(self, function: Any) -> Any:
        """Compile a Python function, and return numba's result."""
        with _faster_type_inference(self.state.typingctx):
            return super().compile_extra(function)


class LeafCompiler(StageCompiler):
    """The compiler of a `@leaf`, which stops before optimisation and machine code."""

    library = _LeafLibrary
