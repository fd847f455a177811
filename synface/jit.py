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
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the install folder nor the home folder can be written
        return cast(F, numba.njit(**_OPTIONS)(function))
    # numba watches only a kernel's own file, and would keep stale code from the files it calls.
    index = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    if index is not None:
        index._source_stamp = _stamp(Path(function.__code__.co_filename).parent)
    return cast(F, compiled)


def leaf(function: F) -> F:
    """A routine that only kernels call, and that neither allocates nor returns an array.

    It counts no references and has no Python entry, which makes it quicker to run and to compile.
    """
    options: dict[str, Any] = _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True}
    return cast(F, numba.njit(**options)(function))


def entry_point(function: F, *example: object) -> F:
    """A kernel compiled for arguments of exactly these types, without numba's check of them.

    For a tuple of many arrays, the check takes longer than a network step.
    """
    if not hasattr(function, "compile"):  # NUMBA_DISABLE_JIT
        return function
    return cast(F, function.compile(tuple(numba.typeof(value) for value in example)))


@cache
def _stamp(folder: Path) -> bytes:
    paths = {*folder.glob("*.py"), *(Path(__file__).parent / "recognition").glob("*.py")}
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).digest()
