"""The optional dependencies, and what to say when one is missing."""

import importlib.util
from typing import Literal

from gpfin_torch.errors import require

_EXTRAS = {
    "bench": ("This benchmark", "cvxpy lightgbm", "cvxpy lightgbm"),
    "cluster": ("The Slurm launcher", "submitit", "submitit"),
    "hmc": ("HMC", "pyro", "pyro-ppl"),
}


def require_extra(name: Literal["bench", "cluster", "hmc"]) -> None:
    """Raise `InputError` unless the extra is installed."""
    feature, module, package = _EXTRAS[name]
    require(
        all(map(importlib.util.find_spec, module.split())),
        f"{feature} needs the '{name}' extra. Install it with: python -m pip install {package}",
    )
