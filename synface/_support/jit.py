"""The decorators that compile functions with numba, and the disk cache of the compiled code.

docs/compiled-code.md explains when to use `stage`, `leaf` and `kernel`, and their rules.
This module uses numba's internals, which is why pyproject.toml bounds numba's version.
"""

import hashlib
import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral

from synface._support.linking import LeafCompiler, StageCompiler
from synface._support.text import reason
from synface.errors import SynfaceError

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise SynfaceError("synface cannot run without compiling; unset NUMBA_DISABLE_JIT")

F = TypeVar("F", bound=Callable[..., Any])

_KERNEL_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",  # division by zero does not raise
    # Reordering lets sums vectorise. The other fast-math flags would compile away tests for NaN.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}
# Without numba's runtime (NRT), code cannot allocate, and it counts no references to arrays.
_NO_ALLOCATION_OPTIONS = _KERNEL_OPTIONS | {"_nrt": False, "no_rewrites": True}
_STAGE_OPTIONS = _NO_ALLOCATION_OPTIONS | {"pipeline_class": StageCompiler}
_LEAF_OPTIONS: dict[str, Any] = _NO_ALLOCATION_OPTIONS | {
    "no_cpython_wrapper": True,
    "pipeline_class": LeafCompiler,
}

_PACKAGE = Path(__file__).parent.parent
# The folders whose functions and constants are compiled into other packages' code.
_SHARED_FOLDERS = (".", "_support", "audio", "recognition", "animation/lips")


def kernel(function: F) -> F:
    """Compile a function that Python calls and that may allocate arrays."""
    return cast(F, _jit_with_cache(function, _KERNEL_OPTIONS))


def stage(function: F) -> F:
    """Compile a function that Python or compiled code calls, and that allocates nothing."""
    dispatcher = _jit_with_cache(function, _STAGE_OPTIONS)
    dispatcher.__class__ = _StageDispatcher
    dispatcher.as_leaf = leaf(function)
    return cast(F, dispatcher)


def leaf(function: F) -> F:
    """Compile a function that only compiled code calls, and that allocates nothing."""
    dispatcher = numba.njit(**_LEAF_OPTIONS)(function)
    get_call_template = dispatcher.get_call_template

    def ignoring_literals(argument_types: Any, keyword_types: Any) -> Any:
        # Otherwise numba compiles the function again for each constant that it is called with.
        return get_call_template(tuple(map(unliteral, argument_types)), keyword_types)

    dispatcher.get_call_template = ignoring_literals
    return cast(F, dispatcher)


def cache_folder(compiled: Any) -> Path | None:
    """Return the folder in which a kernel or a stage is cached, or None if it cannot be cached."""
    stats = getattr(compiled, "stats", None)
    path = getattr(stats, "cache_path", None)
    return Path(path) if path and not _Cache.has_failed else None


class _StageDispatcher(CPUDispatcher):
    """A stage. Python calls its own machine code, and compiled callers link its leaf version."""

    as_leaf: Any

    @property
    def _numba_type_(self) -> Any:
        return self.as_leaf._numba_type_


class _ChecksummedCacheFile(IndexDataCacheFile):
    """Stores machine code with a checksum, since damaged code may unpickle and then crash."""

    def _save_data(self, name: str, data: Any) -> None:
        pickled = self._dump(data)
        super()._save_data(name, (hashlib.sha256(pickled).digest(), pickled))

    def _load_data(self, name: str) -> Any:
        digest, pickled = super()._load_data(name)
        if hashlib.sha256(pickled).digest() != digest:
            raise ValueError(f"{name} is damaged")
        return pickle.loads(pickled)


class _Cache(FunctionCache):
    """One function's disk cache. Damaged files or a full disk cost time, but never raise."""

    has_failed = False  # whether any save has failed in this process

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _ChecksummedCacheFile
        # numba watches only the function's own file, and would keep stale code of its callees.
        own_folder = Path(function.__code__.co_filename).parent
        folders = [own_folder, *(_PACKAGE / name for name in _SHARED_FOLDERS)]
        self._cache_file._source_stamp = b"".join(map(_hash_sources, folders))

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a truncated pickle raises many kinds of exception
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:
            if not _Cache.has_failed:
                logging.getLogger("synface").warning(
                    "warning: cannot keep compiled code in %s (%s), so each start will compile; "
                    "NUMBA_CACHE_DIR names another folder",
                    self.cache_path,
                    reason(error),
                )
            _Cache.has_failed = True


def _jit_with_cache(function: Any, options: dict[str, Any]) -> Any:
    """Return a numba dispatcher for `function`, cached on disk if any folder is writable."""
    dispatcher = numba.njit(**options)(function)
    with suppress(RuntimeError):  # neither the install folder nor the home folder can be written
        dispatcher._cache = _Cache(function)
    return dispatcher


@cache
def _hash_sources(folder: Path) -> bytes:
    """Return a hash of the Python files directly in `folder`."""
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(sources).digest()
