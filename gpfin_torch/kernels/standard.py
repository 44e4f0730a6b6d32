"""GPyTorch's own kernels, with starting values as arguments, on a log scale and in float64.

They are easy to name, combine and fit from a config. `SE` also evaluates itself in fewer passes.
`columns`, or `active_dims`, picks the inputs that a kernel sees, and `inputs` gives each its own length
scale. A starting value that is not given is 1, until a fit takes it from the data.
"""

from collections.abc import Iterable, Iterator
from functools import reduce
from typing import Any

import torch
from gpytorch import kernels
from gpytorch.kernels import Kernel
from gpytorch.priors import Prior
from torch import Tensor

from gpfin_torch.errors import require
from gpfin_torch.kernels.base import (
    Columns,
    SettableKernel,
    chosen_columns,
    log_scale,
    natural_value,
)
from gpfin_torch.kernels.geometry import squared_distances


def _start(kernel: SettableKernel, **values: float | None) -> None:
    kernel.double()
    for name, value in values.items():
        kernel.register_constraint(f"raw_{name}", log_scale())
        kernel.start_at(name, value, 1.0)


class SE(SettableKernel, kernels.RBFKernel):
    """exp(−½ Σ (xᵢ − xᵢ′)² / ℓᵢ²)."""

    def __init__(
        self,
        inputs: int | None = None,
        lengthscale: float | None = None,
        columns: Columns = None,
        prior: Prior | None = None,
        active_dims: Columns = None,
    ) -> None:
        super().__init__(
            inputs, active_dims=chosen_columns(columns, active_dims), lengthscale_prior=prior
        )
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


class RQ(SettableKernel, kernels.RQKernel):
    """(1 + r² / 2αℓ²)^−α."""

    def __init__(
        self,
        inputs: int | None = None,
        lengthscale: float | None = None,
        alpha: float = 1.0,
        columns: Columns = None,
        active_dims: Columns = None,
    ) -> None:
        super().__init__(ard_num_dims=inputs, active_dims=chosen_columns(columns, active_dims))
        _start(self, lengthscale=lengthscale, alpha=alpha)


class Matern(SettableKernel, kernels.MaternKernel):
    """The Matérn kernel with ν of 0.5, 1.5 or 2.5."""

    def __init__(
        self,
        nu: float = 2.5,
        inputs: int | None = None,
        lengthscale: float | None = None,
        columns: Columns = None,
        active_dims: Columns = None,
    ) -> None:
        require(nu in (0.5, 1.5, 2.5), f"nu is {nu}. Give 0.5, 1.5 or 2.5.")
        super().__init__(nu, ard_num_dims=inputs, active_dims=chosen_columns(columns, active_dims))
        _start(self, lengthscale=lengthscale)


class Exponential(Matern):
    """exp(−r / ℓ)."""

    def __init__(
        self,
        inputs: int | None = None,
        lengthscale: float | None = None,
        columns: Columns = None,
        active_dims: Columns = None,
    ) -> None:
        super().__init__(0.5, inputs, lengthscale, columns, active_dims)


class Periodic(SettableKernel, kernels.PeriodicKernel):
    """exp(−2 Σ sin²(π (xᵢ − xᵢ′) / pᵢ) / ℓᵢ). `period` is also GPyTorch's `period_length`."""

    def __init__(
        self,
        period: float | None = None,
        inputs: int | None = None,
        lengthscale: float = 1.0,
        columns: Columns = None,
        active_dims: Columns = None,
    ) -> None:
        super().__init__(ard_num_dims=inputs or 1, active_dims=chosen_columns(columns, active_dims))
        self.ard_num_dims = inputs
        _start(self, lengthscale=lengthscale, period_length=period)

    @property
    def period(self) -> Tensor:
        return natural_value(self, "period_length")

    @period.setter
    def period(self, value: Tensor | float) -> None:
        self.period_length = value

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        # GPyTorch takes distances from a product, which loses them far from the origin.
        origin = 0 if diag else x1.detach()[..., :1, :]
        return super().forward(x1 - origin, x2 - origin, diag=diag, **params)


class Linear(SettableKernel, kernels.LinearKernel):
    """v xᵀx′."""

    def __init__(
        self, variance: float | None = None, columns: Columns = None, active_dims: Columns = None
    ) -> None:
        super().__init__(active_dims=chosen_columns(columns, active_dims))
        _start(self, variance=variance)


class Brownian(SettableKernel):
    """min(t, t′), for one column of times from zero. Earlier times are a second, independent motion."""

    def __init__(self, columns: Columns = None, active_dims: Columns = None) -> None:
        super().__init__(active_dims=chosen_columns(columns, active_dims))

    def forward(
        self, x1: Tensor, x2: Tensor, diag: bool = False, last_dim_is_batch: bool = False
    ) -> Tensor:
        require(x1.shape[-1] == 1, "Brownian takes one column of times. Choose it with columns.")
        left, right = (x1[..., 0], x2[..., 0]) if diag else (x1, x2.mT)
        return (left.abs() + right.abs() - (left - right).abs()) / 2


class Scaled(SettableKernel, kernels.ScaleKernel):
    """σ² times a kernel."""

    def __init__(
        self,
        kernel: Kernel,
        outputscale: float | None = None,
        prior: Prior | None = None,
        active_dims: Columns = None,
    ) -> None:
        super().__init__(kernel, prior)
        if active_dims is not None:  # GPyTorch has this kernel pick its base's columns too.
            own = torch.as_tensor(active_dims)
            self.active_dims = own if kernel.active_dims is None else own[kernel.active_dims]
        _start(self, outputscale=outputscale)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        base = self.base_kernel
        if diag or params.get("last_dim_is_batch") or type(base).forward is not SE.forward:
            return super().forward(x1, x2, diag=diag, **params)
        return base._scaled(x1, x2, self.outputscale.log()[..., None, None])


class Sum(SettableKernel, kernels.AdditiveKernel):
    """The sum of kernels. Wrap each in `Scaled`, to learn its share."""

    def __init__(self, terms: list[Kernel], active_dims: Columns = None) -> None:
        require(terms, "A Sum needs at least one term.")
        super().__init__(*terms)
        self.active_dims = active_dims

    def forward(
        self, x1: Tensor, x2: Tensor, diag: bool = False, last_dim_is_batch: bool = False
    ) -> Tensor:
        # GPyTorch would factorise the sum so far before adding a linear term.
        return reduce(torch.add, _dense(self.kernels, x1, x2, diag))


class Product(SettableKernel, kernels.ProductKernel):
    """The product of kernels, such as one on time and one on space."""

    def __init__(self, factors: list[Kernel], active_dims: Columns = None) -> None:
        require(factors, "A Product needs at least one factor.")
        super().__init__(*factors)
        self.active_dims = active_dims

    def forward(
        self, x1: Tensor, x2: Tensor, diag: bool = False, last_dim_is_batch: bool = False
    ) -> Tensor:
        # GPyTorch would multiply square factors through approximate roots.
        return reduce(torch.mul, _dense(self.kernels, x1, x2, diag))


def _dense(parts: Iterable[Kernel], x1: Tensor, x2: Tensor, diag: bool) -> Iterator[Tensor]:
    return (kernel(x1, x2, diag=diag).to_dense() for kernel in parts)
