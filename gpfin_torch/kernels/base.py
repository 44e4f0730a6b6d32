"""Hyperparameters that are read and set on their own scale, and that remember who chose them."""

from collections.abc import Sequence
from typing import Any

import torch
from gpytorch.constraints import Positive
from gpytorch.kernels import Kernel
from torch import Tensor

from gpfin_torch.errors import InputError, require

Columns = list[int] | None


def log_scale() -> Positive:
    """The constraint under which a raw parameter is a logarithm."""
    return Positive(torch.exp, torch.log)


def natural_value(kernel: Kernel, name: str) -> Tensor:
    """`raw_NAME` through its constraint, whichever a user has registered."""
    raw, constraint = (
        getattr(kernel, f"raw_{name}"),
        getattr(kernel, f"raw_{name}_constraint", None),
    )
    return raw if constraint is None else constraint.transform(raw)


def constrained(name: str) -> Any:
    """A property that reads a hyperparameter on its own scale."""
    return property(lambda own: natural_value(own, name))


def chosen_columns(columns: Columns, active_dims: Sequence[int] | None) -> Any:
    """The inputs that a kernel sees, under our name for them or GPyTorch's."""
    require(columns is None or active_dims is None, "Give columns or active_dims, not both.")
    return active_dims if columns is None else columns


class SettableKernel(Kernel):
    """A kernel on which `kernel.NAME = 5.0` sets `raw_NAME`, exactly and within its constraint.

    Attributes:
        open_starts: The raw values of the hyperparameters that nobody has chosen, by name. A fit
            starts those from the data.
    """

    open_starts: dict[str, float] = {}  # noqa: RUF012  Replaced, never changed in place.

    def start_at(self, name: str, value: float | None, default: float) -> None:
        """Set a hyperparameter, and if no value was given, leave its start open."""
        setattr(self, name, default if value is None else value)
        if value is None:
            raw = getattr(self, f"raw_{name}").flatten()[0].item()
            self.open_starts = self.open_starts | {name: raw}

    def __setattr__(self, name: str, value: Any) -> None:
        own = vars(self)
        if isinstance(value, torch.nn.Module | torch.nn.Parameter) or "_parameters" not in own:
            super().__setattr__(name, value)
        elif f"raw_{name}" in own["_parameters"]:
            self._set_natural(name, value)
        elif name == "active_dims" and value is not None:
            super().__setattr__(name, torch.as_tensor(value, dtype=torch.long))
        elif not hasattr(self, name) and (inner := self._holder_of(name)):
            raise InputError(f"{type(self).__name__} has no {name}. Set {inner}.{name} instead.")
        else:
            super().__setattr__(name, value)

    def _holder_of(self, name: str) -> str | None:
        """Where a wrapped kernel has this hyperparameter. A user's class may keep its own copy."""
        ours = type(self).__module__.startswith("gpfin_torch.")
        found = (path for path, part in self.named_modules() if f"raw_{name}" in part._parameters)
        return next(found, None) if ours else None

    def _to_raw(self, name: str, value: Tensor) -> Tensor:
        constraint = getattr(self, f"raw_{name}_constraint", None)
        return value if constraint is None else constraint.inverse_transform(value)

    @torch.no_grad()
    def _set_natural(self, name: str, value: Any) -> None:
        raw = getattr(self, f"raw_{name}")
        given = torch.as_tensor(value, dtype=raw.dtype).to(raw.device)
        require(
            given.numel() in (1, raw.numel()) or given.shape[-1] == raw.shape[-1],
            f"{name} has the shape {tuple(raw.shape)}, and cannot take {tuple(given.shape)}.",
        )
        found = self._to_raw(
            name, given.reshape(raw.shape) if given.numel() == raw.numel() else given
        )
        require(
            found.isfinite().all(), f"{name} is {value}, outside its range. Give a positive number."
        )
        raw.copy_(found.reshape(()) if found.numel() == 1 else found)
        self.open_starts = {key: each for key, each in self.open_starts.items() if key != name}
