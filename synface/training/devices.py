"""Chooses the device that a run trains on and its precision, and joins torchrun's processes."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

import torch
from torch import distributed

from synface.errors import SynfaceError
from synface.training.teacher.precision import has_bfloat16

# The other processes wait for as long as the first takes to decode a corpus, or to score a model.
_PATIENCE = timedelta(hours=24)


def choose_device(name: str | None) -> torch.device:
    """Return the device with torch's name, or for None a CUDA GPU if there is one, else the CPU.

    Under torchrun, "cuda" gives each process of a machine a GPU of its own.

    Raises:
        SynfaceError: There is no such device.
    """
    name = name or ("cuda" if torch.cuda.is_available() else "cpu")
    try:
        device = torch.device(f"cuda:{os.environ.get('LOCAL_RANK', 0)}" if name == "cuda" else name)
        torch.zeros(1, device=device).item()
    except (RuntimeError, AssertionError, ImportError) as error:
        cause = str(error).splitlines()[0].partition(". ")[0]
        raise SynfaceError(f"cannot train on the device {name}: {cause}") from None
    if device.type == "cuda":
        torch.cuda.set_device(device)
    return device


def mixed_precision(device: torch.device) -> torch.autocast:
    """Return a context that computes in bfloat16 where the device has it, and else in float32."""
    if device.type == "cuda":
        is_native = torch.cuda.is_bf16_supported(including_emulation=False)
        return torch.autocast("cuda", torch.bfloat16, enabled=is_native)
    return torch.autocast("cpu", torch.bfloat16, enabled=device.type == "cpu" and has_bfloat16())


def default_workers(device: torch.device) -> int:
    """Return how many processes should augment for this one: on a GPU, its share of the cores."""
    if device.type == "cpu":
        return 0
    return max((os.cpu_count() or 1) // int(os.environ.get("LOCAL_WORLD_SIZE", "1")) - 1, 1)


@contextmanager
def process_group(device: torch.device) -> Iterator[tuple[int, int]]:
    """Join the processes that torchrun started, if any. Yield our rank and their number."""
    if int(os.environ.get("WORLD_SIZE", "1")) == 1:
        yield 0, 1
        return
    distributed.init_process_group("nccl" if device.type == "cuda" else "gloo", timeout=_PATIENCE)
    try:
        yield distributed.get_rank(), distributed.get_world_size()
    finally:
        distributed.destroy_process_group()
