"""Tunes the memory allocator and the garbage collector.

These settings affect the whole process, so only commands may change them, and never library code.
"""

import ctypes
import gc
import sys

# The parameters of glibc's `mallopt`, from malloc.h.
_M_TRIM_THRESHOLD = -1  # free bytes at the top of the heap beyond which they go back to the system
_M_MMAP_THRESHOLD = -3  # bytes from which an allocation gets a mapping of its own
_M_MMAP_MAX = -4  # how many such mappings may exist

_MEBIBYTE = 1 << 20


def keep_freed_memory() -> None:
    """Make glibc keep freed memory for reuse.

    By default it returns each training step's tensors to the system, which nearly doubles the
    time of a step.
    """
    _set_malloc_options({_M_TRIM_THRESHOLD: 2**31 - 1, _M_MMAP_MAX: 0})


def return_freed_memory() -> None:
    """Make glibc return freed memory to the system.

    By default a server would keep for good the memory that one burst of large messages took.
    """
    _set_malloc_options({_M_TRIM_THRESHOLD: 4 * _MEBIBYTE, _M_MMAP_THRESHOLD: _MEBIBYTE})


def freeze_objects() -> None:
    """Exempt all present objects from garbage collection.

    numba loads so many that a full collection would stall the lips.
    """
    gc.collect()
    gc.freeze()


def _set_malloc_options(options: dict[int, int]) -> None:
    """Pass each option to `mallopt`. Does nothing where there is no such function."""
    if sys.platform == "linux":
        libc = ctypes.CDLL(None)
        if hasattr(libc, "mallopt"):
            for option, value in options.items():
                libc.mallopt(option, value)
