"""The Bayesian optimiser. Its surrogate has few points, so it stays on the CPU."""

import copy
import math
import warnings
from collections.abc import Callable, Mapping

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction, PosteriorMean
from botorch.acquisition.acquisition import OneShotAcquisitionFunction
from botorch.generation import gen_candidates_scipy
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.optim.fit import fit_gpytorch_mll_scipy
from gpytorch.kernels import Kernel
from gpytorch.mlls import ExactMarginalLogLikelihood
from gpytorch.priors import GammaPrior
from torch import Tensor

from gpfin_torch.bayesopt.acquisitions import Acquisition, ExpectedImprovement
from gpfin_torch.bayesopt.search import Point, RandomSearch
from gpfin_torch.bayesopt.space import Parameter
from gpfin_torch.errors import require
from gpfin_torch.kernels import SE, Scaled

_NEIGHBOURS = 96
_RAW_RANGE = 7.0  # How far a kernel's raw parameters may move.
_ZOOMS = (0.1, 0.02, 0.004)


class BayesianOptimiser(RandomSearch):
    """A GP surrogate chooses each point, after a Sobol design. A failure counts as the worst value.

    Args:
        parameters: By name.
        maximise: Whether larger values are better.
        seed: With the same seed and values, the same points are asked for.
        acquisition: By default expected improvement.
        kernel: The surrogate's, on the unit cube. By default a squared exponential.
        initial: The points of the design.
        polish: Whether to follow the acquisition's gradient after searching it, which pays with
            more than a few real parameters.
    """

    def __init__(
        self,
        parameters: Mapping[str, Parameter],
        *,
        maximise: bool = True,
        seed: int = 0,
        acquisition: Acquisition | None = None,
        kernel: Kernel | None = None,
        initial: int = 5,
        polish: bool = True,
    ) -> None:
        super().__init__(parameters, maximise=maximise, seed=seed)
        require(initial > 1, f"initial is {initial}. Give 2 or more points.")
        self.acquisition = acquisition or ExpectedImprovement()
        self.kernel = kernel or _default_kernel(len(parameters))
        self.polish = polish
        self._design = torch.quasirandom.SobolEngine(len(parameters), True, seed).draw(
            initial, dtype=torch.float64
        )

    def surrogate(self) -> SingleTaskGP:
        """The GP on the unit cube of the standardised values, with their sign turned if minimising."""
        self.best()
        units = torch.stack([self._unit(row) for row in self._rows])
        model = SingleTaskGP(
            units,
            self._values()[0][:, None],
            covar_module=copy.deepcopy(self.kernel),
            outcome_transform=None,
        )
        mll = ExactMarginalLogLikelihood(model.likelihood, model)
        with torch.enable_grad(), warnings.catch_warnings(action="ignore"):
            fit_gpytorch_mll_scipy(mll, bounds=_kernel_bounds(model), options={"ftol": 1e-5})
        return model.eval()

    def recommend(self) -> Point:
        """Where the surrogate's mean is best, tried or not. For the best value seen, use `best`."""
        with self._seeded():
            candidates = torch.cat([self._candidates(), self._visited])
            return self._point(
                self._search(PosteriorMean(self.surrogate()), candidates, lambda units: units)
            )

    def describe(self, units: Tensor) -> dict[str, np.ndarray]:
        """The surrogate's `mean` and `std`, and the `acquisition`, at `k x d` unit points."""
        with self._seeded(), torch.no_grad():
            surrogate = self.surrogate()
            values, centre, scale = self._values()
            belief = surrogate.posterior(units)
            function = self.acquisition.build(surrogate, values, units, scale)
            drawable = not isinstance(function, OneShotAcquisitionFunction)
            acquisition_value = function(units[:, None]) if drawable else units[:, 0] * math.nan
            acquisition_value = (
                acquisition_value.exp() if getattr(function, "_log", False) else acquisition_value
            )
            return {
                "mean": self._sign * (centre + scale * belief.mean[:, 0].numpy()),
                "std": scale * belief.variance[:, 0].sqrt().numpy(),
                "acquisition": acquisition_value.numpy(),
            }

    def _values(self) -> tuple[Tensor, float, float]:
        """Standardised, as BoTorch has absolute tolerances, with their mean and deviation."""
        values = self._sign * torch.tensor(
            [row["value"] for row in self._rows], dtype=torch.float64
        )
        values = values.nan_to_num(values[values.isfinite()].min().item())
        centre = values.mean().item()
        scale = values.std().item() if values.min() < values.max() else 1.0
        return (values - centre) / scale, centre, scale

    def _choose(self) -> Tensor:
        candidates = self._candidates()
        successes = sum(math.isfinite(row["value"]) for row in self._rows)
        if len(self._visited) < len(self._design) or successes < 2:
            planned = self._fresh(self._snapped(self._design[len(self._visited) :][:1]))
            return torch.cat([planned, candidates])[0]
        values, _, scale = self._values()
        everywhere = torch.cat([candidates, self._visited])
        function = self.acquisition.build(self.surrogate(), values, everywhere, scale)
        if isinstance(function, OneShotAcquisitionFunction):
            cube = torch.tensor([[0.0], [1.0]], dtype=torch.float64).expand(2, len(self.parameters))
            wanted = optimize_acqf(
                function,
                cube,
                1,
                num_restarts=4,
                raw_samples=64,
                options={"maxiter": 40},
                retry_on_optimization_warning=False,
            )[0]
            allowed = torch.cat([self._fresh(self._snapped(wanted)), candidates])
            return allowed[(allowed - wanted).norm(dim=-1).argmin()]
        best = self._search(function, candidates, self._fresh)
        fixed = {at: best[at].item() for at in self._integers()}
        if self.polish and self.acquisition.smooth and len(fixed) < len(best):
            with warnings.catch_warnings(record=True):  # A line search that stalls does no harm.
                polished = gen_candidates_scipy(
                    best[None, None], function, 0.0, 1.0, fixed_features=fixed or None
                )[0]
            best = torch.cat([self._fresh(self._snapped(polished.detach()[0])), best[None]])[0]
        return best

    @torch.no_grad()
    def _search(
        self, function: AcquisitionFunction, candidates: Tensor, allowed: Callable[[Tensor], Tensor]
    ) -> Tensor:
        """The best candidate, improved by ever closer looks around it."""
        for zoom in (*_ZOOMS, None):
            best = candidates[function(candidates[:, None]).nan_to_num(-torch.inf).argmax()]
            if zoom:
                nearby = self._snapped(
                    best + zoom * torch.randn(_NEIGHBOURS, len(best), dtype=best.dtype)
                )
                candidates = torch.cat([best[None], allowed(nearby)])
        return best


def _kernel_bounds(model: SingleTaskGP) -> dict[str, tuple[float | None, float | None]]:
    """Unbounded, a line search tries scales so extreme that the covariance cannot be factorised."""
    return {
        f"model.covar_module.{name}": (raw.min().item() - _RAW_RANGE, raw.max().item() + _RAW_RANGE)
        for name, raw, constraint in model.covar_module.named_parameters_and_constraints()
        if constraint is None or constraint.enforced  # BoTorch bounds the others itself.
    }


def _default_kernel(inputs: int) -> Kernel:
    """BoTorch's own prior favours long length scales, and takes a narrow optimum for noise."""
    reach = inputs**0.5
    return Scaled(
        SE(inputs, 0.2 * reach, prior=GammaPrior(3.0, 12.0 / reach)), 1.0, GammaPrior(2.0, 0.5)
    )
