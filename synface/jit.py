"""How synface compiles its kernels."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Reordering lets sums vectorise. The other fast-math flags would compile away tests for NaN.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}


def kernel(function: F) -> F:
    """Compile on first use and release the GIL; cache on disk where some folder is writable."""
    return _compile(function, _nrt=True)


def leaf(function: F) -> F:
    """A kernel that allocates and returns no array, and so need not count references."""
    return _compile(function, _nrt=False)


def _compile(function: F, **options: bool) -> F:
    try:
        compiled = numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # neither the install folder nor the home folder can be written
        return cast(F, numba.njit(**_OPTIONS, **options)(function))
    # numba watches only a kernel's own file, and would keep stale code from the files it calls.
    index = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    if index is not None:
        index._source_stamp = _stamp(Path(function.__code__.co_filename).parent)
    return cast(F, compiled)


@cache
def _stamp(folder: Path) -> bytes:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(b"".join(text for text in sources if b"numba" in text or b".jit" in text)).digest()
