"""The linear algebra of prediction, in chunks, on a model's inner scale."""

from collections.abc import Callable
from functools import cached_property

import torch
from torch import Tensor

from gpfin_torch.kernels.batching import amplitudes, covariance, unscaled, works_in_float32
from gpfin_torch.kernels.geometry import Pairs, Points
from gpfin_torch.linalg import Factor, Whitener, cholesky
from gpfin_torch.memory import empty
from gpfin_torch.models.base import BatchModel

_PROBES = 32
_TOLERANCE = 5e-4  # Of a variance, which is 0.025% of a deviation.


class Conditional:
    """A fitted model's function, given its data.

    Args:
        model: A fitted model whose likelihood has a noise.
        chunk: The most kernel entries to evaluate at once.
    """

    def __init__(self, model: BatchModel, chunk: int = 2**20) -> None:
        self.model, self._chunk = model, chunk
        self._training = model.tiles.points
        self._chunk_rows = max(1, chunk // (len(model) * len(self._training)))

    @cached_property
    @torch.no_grad()
    def factor(self) -> Factor:
        """The Cholesky factor of K, and the jitter that it needed."""
        matrix = self.model.tiles.covariance(self.model.covar_module)
        return cholesky(matrix, self.model.likelihood.noise, self.model.mask)

    @torch.no_grad()
    def project(self, points: Points, coefficients: Tensor) -> Tensor:
        """K∗ times the `members x n x d` coefficients."""
        weighted = coefficients * self._weights
        products = [self._unscaled(each) @ weighted for each in points.split(self._chunk_rows)]
        return torch.cat(products, dim=-2) * amplitudes(self.model.covar_module, points)

    @torch.no_grad()
    def variance(self, points: Points) -> Tensor:
        """The diagonal of K∗∗ − K∗K⁻¹K∗ᵀ."""
        kernel = self.model.covar_module
        variances = [
            kernel(chunk.explicit, diag=True)
            - (self._whiten(chunk) * amplitudes(kernel, chunk)).square().sum(-1)
            for chunk in points.split(self._chunk_rows)
        ]
        return torch.cat(variances, dim=-1).clamp_min(0)

    @torch.no_grad()
    def covariance(self, points: Points, blocks: int, mixed_precision: bool = False) -> Tensor:
        """The `blocks` equal blocks along the diagonal of K∗∗ − K∗K⁻¹K∗ᵀ."""
        rough = self._whiten_in_float32 if mixed_precision else None
        return self._blocks(points, blocks, rough or self._whiten)

    def _blocks(self, points: Points, blocks: int, whiten: Callable[[Points], Tensor]) -> Tensor:
        def by_block(rows: Tensor) -> Tensor:
            return rows.unflatten(-2, (blocks, -1)).transpose(0, 1)

        kernel, grouped = self.model.covar_module, Points(by_block(points.rows), points.shared)
        white, scales = by_block(whiten(points)), amplitudes(kernel, grouped)
        explained = white @ white.mT * scales
        return torch.addcmul(
            covariance(kernel, Pairs(grouped, grouped)), explained, scales.mT, value=-1
        )

    def _whiten(self, points: Points) -> Tensor:
        """K∗L⁻ᵀ, but for the amplitudes of `points`."""
        cross = self._cross(points).mul_(self._weights.mT)
        torch.linalg.solve_triangular(self.factor.lower, cross.mT, upper=False, out=cross.mT)
        return cross

    @cached_property
    def _whiten_in_float32(self) -> Callable[[Points], Tensor] | None:
        """`_whiten` in float32 from the float64 factor, unless that fails a check.

        The check is at the model's own points, where the most variance cancels.
        """
        twin = Conditional(self.model.single(), 2 * self._chunk)
        if not works_in_float32(twin.model.covar_module, twin._training):
            return None
        whitener = Whitener(self.factor.lower.float(), self._weights.float())

        def white(points: Points) -> Tensor:
            return whitener(twin._cross(points.single()))

        every = -(-len(self._training) // _PROBES)
        probes = Points(self._training.rows[:, ::every], self._training.shared)
        rough, exact = (self._blocks(probes, 1, each) for each in (white, self._whiten))
        deviations = exact.diagonal(dim1=-2, dim2=-1).sqrt()[..., None]
        safe = (rough - exact).abs() <= _TOLERANCE * deviations * deviations.mT
        return white if safe.all() else None

    @cached_property
    def _weights(self) -> Tensor:
        """`members x n x 1`: the training points' amplitudes, and zero for padding."""
        found = amplitudes(self.model.covar_module, self._training)
        return found if self.model.mask is None else found * self.model.mask[..., None]

    def _cross(self, points: Points) -> Tensor:
        cross = empty((len(self.model), len(points), len(self._training)), points.rows)
        chunks = points.split(self._chunk_rows)
        for rows, chunk in zip(cross.split(self._chunk_rows, dim=-2), chunks, strict=True):
            rows.copy_(self._unscaled(chunk))
        return cross

    def _unscaled(self, points: Points) -> Tensor:
        return unscaled(self.model.covar_module, Pairs(points, self._training))
