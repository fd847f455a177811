"""Settings of the process's memory, which only commands may change."""

import ctypes
import gc
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MMAP_MAX = -1, -3, -4


def keep_freed_memory() -> None:
    """glibc hands each training step's tensors back to the kernel, and nearly doubles its time."""
    _set_malloc({_TRIM_THRESHOLD: 2**31 - 1, _MMAP_MAX: 0})


def return_freed_memory() -> None:
    """glibc would keep what a burst of large messages took, for good."""
    _set_malloc({_TRIM_THRESHOLD: 4 << 20, _MMAP_THRESHOLD: 1 << 20})


def freeze_objects() -> None:
    """A full collection of all that numba has loaded would stall the lips."""
    gc.collect()
    gc.freeze()


def _set_malloc(options: dict[int, int]) -> None:
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        for option, value in options.items():
            libc.mallopt(option, value)
