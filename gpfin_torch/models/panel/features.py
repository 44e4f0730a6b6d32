"""The finite basis in which a panel's premium and shocks are written."""

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from gpfin_torch.kernels.batching import covariance
from gpfin_torch.kernels.geometry import Pairs, Points
from gpfin_torch.models.sparse import inducing_root

GROUPS = ("level", "linear", "kernel")

_LLOYD_STEPS = 4


class Basis:
    """Φ(x) = (1, x, k(x, Z) L⁻ᵀ), where LLᵀ = K(Z, Z). The last are Nyström's features.

    Args:
        kernel: With a batch of one.
        inducing: The `1 x m x p` points Z.
        linear: Whether to include x itself. A few hundred points cannot resolve a hundred slopes.

    Attributes:
        groups: For each feature, its position in `GROUPS`.
    """

    def __init__(self, kernel: Kernel, inducing: Tensor, linear: bool) -> None:
        self.kernel, self.inducing, self.linear = kernel, Points(inducing), linear
        root = inducing_root(covariance(kernel, Pairs(self.inducing, self.inducing)))[0]
        identity = torch.eye(len(root), dtype=root.dtype, device=root.device)
        self._whitening = torch.linalg.solve_triangular(root, identity, upper=False).mT
        sizes = (1, inducing.shape[-1] * linear, len(root))
        self.groups = torch.tensor([at for at, size in enumerate(sizes) for _ in range(size)]).to(
            root.device
        )

    def __call__(self, inputs: Tensor) -> Tensor:
        """The `n x features` values at `n x p` inputs."""
        cross = covariance(self.kernel, Pairs(self.inducing, Points(inputs[None])))[0].mT
        parts = [torch.ones_like(inputs[:, :1]), *[inputs] * self.linear, cross @ self._whitening]
        return torch.cat(parts, -1)


def spread_points(inputs: Tensor, count: int) -> Tensor:
    """Up to `count` centres of clusters among `n x p` inputs, from evenly spaced distinct rows."""
    distinct = inputs.cpu().unique(dim=0).to(inputs.device)
    count = min(count, len(distinct))
    centres = distinct[torch.arange(count, device=inputs.device) * len(distinct) // count]
    for _ in range(_LLOYD_STEPS):
        nearest = (centres.square().sum(-1) - 2 * inputs @ centres.mT).argmin(-1)
        # Each centre counts as one of its own points, so that an empty cluster stays where it is.
        sizes = torch.ones_like(centres[:, :1]).index_add(
            0, nearest, torch.ones_like(inputs[:, :1])
        )
        centres = centres.index_add(0, nearest, inputs) / sizes
    return centres


def without_shock(moments: Tensor, root: Tensor) -> tuple[Tensor, Tensor]:
    """Integrate a month's shock out of its moments.

    Args:
        moments: `... x (k + 1) x (k + 1)`, [Φ r]ᵀ D⁻¹ [Φ r] for noise of covariance D.
        root: `k x k`, R such that the shock's covariance is Q = RRᵀ, or just its diagonal.

    Returns:
        [Φ r]ᵀ (ΦQΦᵀ + D)⁻¹ [Φ r], and the Cholesky factor of I + RᵀΦᵀD⁻¹ΦR.
    """
    diagonal = root.ndim == 1
    half = root[:, None] * moments[..., :-1, :] if diagonal else root.mT @ moments[..., :-1, :]
    inner = half[..., :-1] * root if diagonal else half[..., :-1] @ root
    identity = torch.eye(len(root), dtype=root.dtype, device=root.device)
    factor = torch.linalg.cholesky_ex(inner + identity).L
    white = torch.linalg.solve_triangular(factor, half, upper=False)
    return moments - white.mT @ white, factor
