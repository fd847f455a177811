"""A setting of the C library's that halves the time of a training step."""

import ctypes
import sys


def keep_freed_memory() -> None:
    """glibc hands each step's large tensors back to the kernel, which nearly doubles its time."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        trim_threshold, mmap_max = -1, -4
        libc.mallopt(trim_threshold, 2**31 - 1)
        libc.mallopt(mmap_max, 0)
