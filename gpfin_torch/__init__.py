"""Batched Gaussian processes for research in finance."""

from gpfin_torch import old_paths
from gpfin_torch.errors import InputError, LeakError

__version__ = "1.0.0"
__all__ = ["InputError", "LeakError"]

old_paths.install()
