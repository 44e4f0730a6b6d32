"""Running studies from YAML: configs, run folders, launchers and reports."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gpfin_torch  # noqa: F401  It makes the paths of release 1.0.0 importable.

if TYPE_CHECKING:
    from experiments.commands.finished import FinishedRun, load_run
    from experiments.commands.modes import run_config

__all__ = ["FinishedRun", "load_run", "run_config"]


def __getattr__(name: str) -> Any:
    """These import torch, which `--help` and `--list` should not wait for."""
    if name not in __all__:
        raise AttributeError(f"module 'experiments' has no attribute '{name}'")
    return getattr(import_module("experiments.commands.modes"), name)
