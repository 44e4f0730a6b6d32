"""Checks for your own subclasses."""

from typing import Any

from gpfin_torch.testing.forecasters import check_forecaster
from gpfin_torch.testing.kernels import check_kernel
from gpfin_torch.testing.look_ahead import altered_after, first_change

__all__ = [
    "SimulatedAccelerator",
    "altered_after",
    "check_forecaster",
    "check_kernel",
    "first_change",
]


def __getattr__(name: str) -> Any:
    if name != "SimulatedAccelerator":
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    # Only this class needs torch's private functions, which any release of torch may rename.
    from gpfin_torch.testing.accelerator import SimulatedAccelerator

    return SimulatedAccelerator
