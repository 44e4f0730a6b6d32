"""Finding a device by its name, and its memory."""

import os
import shutil
import subprocess
import warnings
from contextvars import ContextVar
from functools import cache
from pathlib import Path

import torch

from gpfin_torch.errors import InputError, require

BUDGET: ContextVar[int | None] = ContextVar("budget", default=None)
"""The bytes that the batch in hand may use, while an executor computes it."""


def memory_budget(device: torch.device) -> int:
    """The bytes for one batch: the executor's, or else half of what is free on a GPU, or else 2 GB."""
    if budget := BUDGET.get():
        return budget
    if device.type != "cuda":
        return 2**31
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return (torch.cuda.mem_get_info(device)[0] + cached) // 2


def total_memory(device: torch.device) -> float:
    """The device's bytes. For a CPU, the machine's, or its container's limit if that is lower."""
    if device.type == "cuda":
        return torch.cuda.get_device_properties(device).total_memory
    limit = Path("/sys/fs/cgroup/memory.max")
    allowed = limit.read_text().strip() if limit.is_file() else ""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min(physical, int(allowed)) if allowed.isdigit() else physical


def resolve_device(name: str) -> torch.device:
    """The device of that name. `auto` is the first GPU if there is one, and otherwise the CPU."""
    if name == "auto":
        name = "cuda:0" if torch.cuda.is_available() else "cpu"
        if name == "cpu" and (reason := unusable_gpu()):
            warnings.warn(f"Computing on the CPU. {reason}", stacklevel=1)
    try:
        device = torch.device(name)
    except RuntimeError:
        raise InputError(f"device: '{name}' is not a device. Use auto, cpu or cuda:N.") from None
    backend = getattr(torch, device.type, None)
    found = backend.device_count() if backend and backend.is_available() else 0
    require(
        (device.index or 0) < found,
        f"device: {name} was asked for, but PyTorch {torch.__version__} finds {found} "
        f"{device.type} devices here. Use auto or cpu. "
        + (unusable_gpu() if device.type == "cuda" and not found else ""),
    )
    return device


@cache
def unusable_gpu() -> str:
    """Why PyTorch does not see a GPU that this machine has.

    Empty if it has none, or they are hidden.
    """
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1") or not shutil.which("nvidia-smi"):
        return ""
    query = ["nvidia-smi", "--query-gpu=name,driver_version", "--format=csv,noheader"]
    try:
        found = subprocess.check_output(query, text=True, timeout=20).splitlines()[0]
    except (subprocess.SubprocessError, OSError, IndexError):
        return ""
    build = f"is built for CUDA {torch.version.cuda}" if torch.version.cuda else "has no CUDA"
    return (
        f"This machine has a GPU ({found}), but PyTorch {torch.__version__} {build} and cannot use "
        "it. docs/cluster.md says how to install one that suits the driver."
    )
