"""How synface compiles its kernels. It uses numba's internals, so its version has a bound."""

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

# Reordering lets sums vectorise. The other fast-math flags would compile away tests for NaN.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}
_LIVE = _OPTIONS | {"_nrt": False, "no_rewrites": True}
_PACKAGE = Path(__file__).parent.parent
# The folders whose routines and constants are compiled into other packages' kernels.
_SHARED = (".", "_support", "audio", "recognition", "animation/lips")


def kernel(function: F) -> F:
    """Compile on first use and release the GIL; cache on disk where some folder is writable."""
    return cast(F, _cached(function, _OPTIONS))


def stage(function: F) -> F:
    """A kernel of the live path. It allocates nothing, so it is quicker to compile and to call."""
    compiled = _cached(function, _LIVE | {"pipeline_class": StageCompiler})
    compiled.__class__, compiled.inner = _Stage, leaf(function)
    return cast(F, compiled)


def leaf(function: F) -> F:
    """A routine that only kernels call, and that neither allocates nor returns an array."""
    options: dict[str, Any] = _LIVE | {"no_cpython_wrapper": True, "pipeline_class": LeafCompiler}
    compiled = numba.njit(**options)(function)
    # numba would compile it once more for each constant that it is called with.
    typed = compiled.get_call_template
    compiled.get_call_template = lambda kinds, named: typed(tuple(map(unliteral, kinds)), named)
    return cast(F, compiled)


def cache_folder(compiled: Any) -> Path | None:
    """Where a kernel or a stage is cached; None if it cannot be."""
    path = getattr(getattr(compiled, "stats", None), "cache_path", None)
    return Path(path) if path and not _Cache.has_failed else None


class _Stage(CPUDispatcher):
    inner: Any

    @property
    def _numba_type_(self) -> Any:
        """Other kernels call it as a leaf."""
        return self.inner._numba_type_


class _CheckedFiles(IndexDataCacheFile):
    """Machine code with a checksum. Damaged code still unpickles, and would crash when it ran."""

    def _save_data(self, name: str, data: Any) -> None:
        pickled = self._dump(data)
        super()._save_data(name, (hashlib.sha256(pickled).digest(), pickled))

    def _load_data(self, name: str) -> Any:
        digest, pickled = super()._load_data(name)
        if hashlib.sha256(pickled).digest() != digest:
            raise ValueError(f"{name} is damaged")
        return pickle.loads(pickled)


class _Cache(FunctionCache):
    """It is only a cache: one that is damaged or full must not stop a start."""

    has_failed = False

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        # numba watches only a kernel's own file, and would keep stale code from those it calls.
        folders = Path(function.__code__.co_filename).parent, *(_PACKAGE / f for f in _SHARED)
        self._cache_file.__class__ = _CheckedFiles
        self._cache_file._source_stamp = b"".join(map(_stamp, folders))

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a cut pickle raises many kinds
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
                    "NUMBA_CACHE_DIR names another folder", self.cache_path, reason(error),
                )  # fmt: skip
            _Cache.has_failed = True


def _cached(function: Any, options: dict[str, Any]) -> Any:
    compiled = numba.njit(**options)(function)
    with suppress(RuntimeError):  # neither the install folder nor the home folder can be written
        compiled._cache = _Cache(function)
    return compiled


@cache
def _stamp(folder: Path) -> bytes:
    return hashlib.sha256(b"".join(p.read_bytes() for p in sorted(folder.glob("*.py")))).digest()
