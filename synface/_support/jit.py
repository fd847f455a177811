"""How synface compiles its kernels."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.types.misc import unliteral

F = TypeVar("F", bound=Callable[..., Any])

# Reordering lets sums vectorise. The other fast-math flags would compile away tests for NaN.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}
_PACKAGE = Path(__file__).parent.parent
_SHARED = ("_support", "audio", "recognition")  # with code that other packages' kernels take in


def cache_folder(compiled: Any) -> Path | None:
    """Where a kernel or a stage is cached; None if no folder can be written."""
    path = getattr(getattr(compiled, "stats", None), "cache_path", None)
    return Path(path) if path else None


def kernel(function: F) -> F:
    """Compile on first use and release the GIL; cache on disk where some folder is writable."""
    return _cached(function, _OPTIONS)


def stage(function: F) -> F:
    """A kernel of the live path. It allocates nothing, so it is quicker to compile and to call."""
    return _cached(function, _OPTIONS | {"_nrt": False})


def leaf(function: F) -> F:
    """A routine that only kernels call, and that neither allocates nor returns an array."""
    options: dict[str, Any] = _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True}
    compiled = numba.njit(**options)(function)
    # numba would compile it once more for each constant that it is called with.
    typed = compiled.get_call_template
    compiled.get_call_template = lambda kinds, named: typed(tuple(map(unliteral, kinds)), named)
    return cast(F, compiled)


def _cached(function: F, options: dict[str, Any]) -> F:
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install folder nor the home folder can be written
        return cast(F, numba.njit(**options)(function))
    # numba watches only a kernel's own file, and would keep stale code from the files it calls.
    index = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    if index is not None:
        folders = Path(function.__code__.co_filename).parent, *(_PACKAGE / f for f in _SHARED)
        index._source_stamp = b"".join(map(_stamp, folders))
    return cast(F, compiled)


@cache
def _stamp(folder: Path) -> bytes:
    return hashlib.sha256(b"".join(p.read_bytes() for p in sorted(folder.glob("*.py")))).digest()
