"""GPyTorch's own kernels, with starting values as arguments, on a log scale and in float64.

They are easy to name, combine and fit from a config. `SE` also evaluates itself in fewer passes.
`columns` picks the inputs that a kernel sees, and `inputs` gives each its own length scale.
"""

from collections.abc import Iterable, Iterator
from functools import reduce
from typing import Any

import torch
from gpytorch import kernels
from gpytorch.constraints import Positive
from gpytorch.kernels import Kernel
from gpytorch.priors import Prior
from torch import Tensor

from gpfin_torch.errors import require
from gpfin_torch.kernels.geometry import squared_distances

Columns = list[int] | None


def log_scale() -> Positive:
    """The constraint under which a raw parameter is a logarithm."""
    return Positive(torch.exp, torch.log)


def natural_value(kernel: Kernel, name: str) -> Tensor:
    """`raw_NAME` through its constraint, whichever a user has registered."""
    return getattr(kernel, f"raw_{name}_constraint").transform(getattr(kernel, f"raw_{name}"))


def constrained(name: str) -> Any:
    """A property that reads a hyperparameter on its own scale."""
    return property(lambda own: natural_value(own, name))


def _start(kernel: Kernel, **values: float) -> None:
    kernel.double()
    for name, value in values.items():
        require(value > 0, f"{name} is {value}. Give a positive number.")
        kernel.register_constraint(f"raw_{name}", log_scale())
        setattr(kernel, name, torch.tensor(value, dtype=torch.float64))


class SE(kernels.RBFKernel):
    """exp(−½ Σ (xᵢ − xᵢ′)² / ℓᵢ²)."""

    def __init__(
        self,
        inputs: int | None = None,
        lengthscale: float = 1.0,
        columns: Columns = None,
        prior: Prior | None = None,
    ) -> None:
        super().__init__(inputs, active_dims=columns, lengthscale_prior=prior)
        _start(self, lengthscale=lengthscale)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        if diag or params.get("last_dim_is_batch"):
            return super().forward(x1, x2, diag=diag, **params)
        return self._scaled(x1, x2, x1.new_zeros(()))

    def _scaled(self, x1: Tensor, x2: Tensor, log_scale: Tensor) -> Tensor:
        # GPyTorch's values, with a third of its passes over the matrix.
        centre = x1.detach().mean(-2, keepdim=True)
        weights = self.lengthscale.reciprocal()
        left = (x1 - centre) * weights
        right = left if x2 is x1 else (x2 - centre) * weights
        return squared_distances(left, right, -0.5, log_scale).exp_()


class RQ(kernels.RQKernel):
    """(1 + r² / 2αℓ²)^−α."""

    def __init__(
        self,
        inputs: int | None = None,
        lengthscale: float = 1.0,
        alpha: float = 1.0,
        columns: Columns = None,
    ) -> None:
        super().__init__(ard_num_dims=inputs, active_dims=columns)
        _start(self, lengthscale=lengthscale, alpha=alpha)


class Matern(kernels.MaternKernel):
    """The Matérn kernel with ν of 0.5, 1.5 or 2.5."""

    def __init__(
        self,
        nu: float = 2.5,
        inputs: int | None = None,
        lengthscale: float = 1.0,
        columns: Columns = None,
    ) -> None:
        require(nu in (0.5, 1.5, 2.5), f"nu is {nu}. Give 0.5, 1.5 or 2.5.")
        super().__init__(nu, ard_num_dims=inputs, active_dims=columns)
        _start(self, lengthscale=lengthscale)


class Exponential(Matern):
    """exp(−r / ℓ)."""

    def __init__(
        self, inputs: int | None = None, lengthscale: float = 1.0, columns: Columns = None
    ) -> None:
        super().__init__(0.5, inputs, lengthscale, columns)


class Periodic(kernels.PeriodicKernel):
    """exp(−2 Σ sin²(π (xᵢ − xᵢ′) / pᵢ) / ℓᵢ)."""

    def __init__(
        self,
        period: float = 1.0,
        inputs: int | None = None,
        lengthscale: float = 1.0,
        columns: Columns = None,
    ) -> None:
        super().__init__(ard_num_dims=inputs or 1, active_dims=columns)
        self.ard_num_dims = inputs
        _start(self, lengthscale=lengthscale, period_length=period)


class Linear(kernels.LinearKernel):
    """v xᵀx′."""

    def __init__(self, variance: float = 1.0, columns: Columns = None) -> None:
        super().__init__(active_dims=columns)
        _start(self, variance=variance)


class Brownian(Kernel):
    """min(t, t′), for one column of times from zero. Earlier times are a second, independent motion."""

    def __init__(self, columns: Columns = None) -> None:
        super().__init__(active_dims=columns)

    def forward(
        self, x1: Tensor, x2: Tensor, diag: bool = False, last_dim_is_batch: bool = False
    ) -> Tensor:
        require(x1.shape[-1] == 1, "Brownian takes one column of times. Choose it with columns.")
        left, right = (x1[..., 0], x2[..., 0]) if diag else (x1, x2.mT)
        return (left.abs() + right.abs() - (left - right).abs()) / 2


class Scaled(kernels.ScaleKernel):
    """σ² times a kernel."""

    def __init__(
        self, kernel: Kernel, outputscale: float = 1.0, prior: Prior | None = None
    ) -> None:
        super().__init__(kernel, prior)
        _start(self, outputscale=outputscale)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        base = self.base_kernel
        if diag or params.get("last_dim_is_batch") or type(base).forward is not SE.forward:
            return super().forward(x1, x2, diag=diag, **params)
        return base._scaled(x1, x2, self.outputscale.log()[..., None, None])


class Sum(kernels.AdditiveKernel):
    """The sum of kernels. Wrap each in `Scaled`, to learn its share."""

    def __init__(self, terms: list[Kernel]) -> None:
        require(terms, "A Sum needs at least one term.")
        super().__init__(*terms)

    def forward(
        self, x1: Tensor, x2: Tensor, diag: bool = False, last_dim_is_batch: bool = False
    ) -> Tensor:
        # GPyTorch would factorise the sum so far before adding a linear term.
        return reduce(torch.add, _dense(self.kernels, x1, x2, diag))


class Product(kernels.ProductKernel):
    """The product of kernels, such as one on time and one on space."""

    def __init__(self, factors: list[Kernel]) -> None:
        require(factors, "A Product needs at least one factor.")
        super().__init__(*factors)

    def forward(
        self, x1: Tensor, x2: Tensor, diag: bool = False, last_dim_is_batch: bool = False
    ) -> Tensor:
        # GPyTorch would multiply square factors through approximate roots.
        return reduce(torch.mul, _dense(self.kernels, x1, x2, diag))


def _dense(parts: Iterable[Kernel], x1: Tensor, x2: Tensor, diag: bool) -> Iterator[Tensor]:
    return (kernel(x1, x2, diag=diag).to_dense() for kernel in parts)
