"""A local GP for the size of the next move, with a tail taken from its own past errors."""

import math

import numpy as np
import torch
from gpytorch.kernels import Kernel
from gpytorch.priors import LogNormalPrior
from scipy.stats import genpareto

from gpfin_torch.errors import require
from gpfin_torch.forecasters.risk.baselines import dynamics_of, fitted_garch
from gpfin_torch.forecasters.risk.model import RiskModel, simple_returns
from gpfin_torch.forecasters.risk.neighbours import nearest
from gpfin_torch.forecasters.risk.paths import path_risk, resampled
from gpfin_torch.forecasters.risk.volatility import (
    daily_variances,
    describe_days,
    filtered_volatility,
)
from gpfin_torch.inference import fit_batch
from gpfin_torch.kernels import SE, Scaled
from gpfin_torch.kernels.batching import check_batching
from gpfin_torch.kernels.hyperparameters import with_scale
from gpfin_torch.models import BatchGP, Posterior
from gpfin_torch.tasks import Arrays, Resources

_WEEK = 5
_FIRST_EXAMPLE, _FIRST_ORIGIN = 20, 60
_TYPICAL_MOVE = 0.78  # E|z| for mildly fat tails.
_MEASURED_SHARE, _TYPICAL_MEASURE = 0.7, 0.9  # A measured size is less noisy than |z|.
_LARGEST_MOVE, _LARGEST_ERROR = 4.0, 15.0
_TAIL, _TRACKED_LEVEL = 0.1, 0.025
_SHAPE_PRIOR_COUNT = 100


class CalibratedGP(RiskModel):
    """The recommended model. Its three steps are set out in docs/risk.md.

    1. A filter gives a first volatility.
    2. A GP on the most similar earlier weeks corrects it.
    3. The tail of the model's own earlier standardised errors gives the VaR and ES.

    A measure of each day's variance, if there is one, feeds the first two.

    Args:
        neighbours: The earlier weeks in each day's GP.
        adaptation: How far an exception at 2.5% widens later forecasts, as a logarithm.
        kernel: By default a squared exponential with weak priors.
    """

    history = 500
    block_days = 250

    def __init__(
        self, neighbours: int = 150, adaptation: float = 0.015, kernel: Kernel | None = None
    ) -> None:
        require(
            neighbours > 1 and 0 <= adaptation < 1,
            "Give 2 or more neighbours, and an adaptation from 0 to 1.",
        )
        self.neighbours, self.adaptation = neighbours, adaptation
        self.kernel = _default_kernel() if kernel is None else with_scale(kernel)
        check_batching(self.kernel, 5)

    def first_needed(self, first: int) -> int:
        return _FIRST_ORIGIN  # The tail needs all of the model's earlier errors.

    def predict_block(
        self,
        prices: np.ndarray,
        first: int,
        levels: np.ndarray,
        resources: Resources,
        variances: np.ndarray | None = None,
        horizon: int = 1,
    ) -> Arrays:
        """Each origin's `scale`: the volatility after the GP's correction."""
        returns = simple_returns(prices)
        volatility = filtered_volatility(returns, variances)
        days = describe_days(returns, volatility, variances)
        # Weeks do not overlap, so that their errors are independent.
        weeks = np.arange(_FIRST_EXAMPLE, len(returns) - _WEEK, _WEEK)
        sizes = np.abs(returns[weeks[:, None] + np.arange(1, _WEEK + 1)]) / volatility[weeks, None]
        if variances is not None:
            measured = (
                np.sqrt(daily_variances(returns, variances))[
                    weeks[:, None] + np.arange(1, _WEEK + 1)
                ]
                / volatility[weeks, None]
            )
            sizes = (
                1 - _MEASURED_SHARE
            ) * sizes + _MEASURED_SHARE * measured * _TYPICAL_MOVE / _TYPICAL_MEASURE
        moves = np.where(sizes > 0, sizes, _TYPICAL_MOVE).mean(1)
        inputs = resources.tensor(days[weeks])
        targets = resources.tensor(np.minimum(moves, _LARGEST_MOVE) / _TYPICAL_MOVE - 1)
        today = np.arange(first - 1, len(returns))
        known = weeks + _WEEK <= today[:, None]

        latest = slice(max(0, known[0].sum() - 2 * self.neighbours), known[0].sum())
        shared = BatchGP(inputs[None, latest], targets[None, latest], self.kernel)
        converged = fit_batch(shared).converged.item()

        size = resources.batch_size(96 * self.neighbours**2)
        found = []
        for batch in np.split(np.arange(len(today)), range(size, len(today), size)):
            queries = resources.tensor(days[today[batch]])
            rows, mask = nearest(queries, inputs, resources.tensor(known[batch]), self.neighbours)
            scale = shared.scale.expand(len(batch))
            local = BatchGP(inputs[rows], targets[rows], self.kernel, mask=mask, scale=scale)
            posterior = Posterior(local.adopt(dict(shared.named_parameters())))
            found.append(torch.stack([posterior.mean(queries[:, None])[:, 0], posterior.jitter]))
        correction, jitter = torch.cat(found, dim=1).cpu().numpy()
        return {
            "scale": volatility[today] * np.exp(correction.clip(-1, 1)),
            "converged": np.full(len(today), converged),
            "jitter": jitter,
        }

    def finish(
        self, blocks: Arrays, prices: np.ndarray, levels: np.ndarray, horizon: int = 1
    ) -> Arrays:
        scale = blocks["scale"]
        errors = (simple_returns(prices)[_FIRST_ORIGIN:] / scale[:-1]).clip(
            -_LARGEST_ERROR, _LARGEST_ERROR
        )
        widening, rows = 0.0, list[np.ndarray]()
        for day in range(self.history - _FIRST_ORIGIN, len(scale)):
            if len(rows) % _WEEK == 0:
                var, es = pareto_tail(errors[:day], np.append(levels, _TRACKED_LEVEL))
                standardised = np.r_[errors[:day].std(), var[:-1], es[:-1]]
            rows.append(scale[day] * math.exp(widening) * standardised)
            # A day without a trade says nothing about whether the quantile is too wide.
            if day < len(errors) and errors[day] != 0:
                exception = errors[day] < var[-1] * math.exp(widening)
                widening += self.adaptation * (exception - _TRACKED_LEVEL)
        std, var, es = np.split(np.maximum(rows, -1), [1, 1 + len(levels)], axis=1)
        if horizon > 1:
            return blocks | self._paths(std[:, 0], errors, simple_returns(prices), levels, horizon)
        return blocks | {"mean": np.zeros(len(rows)), "std": std[:, 0], "var": var, "es": es}

    def _paths(
        self,
        std: np.ndarray,
        errors: np.ndarray,
        returns: np.ndarray,
        levels: np.ndarray,
        horizon: int,
    ) -> Arrays:
        """Paths start at the model's deviation, draw its past errors, and evolve as a GJR."""
        years = []
        for at in range(0, len(std), self.block_days):
            known, past = returns[: self.history + at], errors[: self.history - _FIRST_ORIGIN + at]
            moves = known[known != 0]
            require(
                len(moves) > _FIRST_EXAMPLE, "The prices move too seldom for paths of several days."
            )
            dynamics = dynamics_of(fitted_garch(moves / moves.std(), True, "t"), moves.std())
            draws = resampled(past / past.std(), horizon)
            years.append(
                path_risk(
                    std[at : at + self.block_days], dynamics._replace(mean=0.0), draws, levels
                )
            )
        return {key: np.concatenate([year[key] for year in years]) for key in years[0]}


def pareto_tail(sample: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """VaR and ES from a generalised Pareto law for the lowest tenth of a sample.

    Its shape comes from L-moments, shrunk to that of an exponential tail while data are few.
    """
    threshold = np.quantile(sample, _TAIL)
    excess = np.sort(threshold - sample[sample < threshold])
    count = len(excess)
    if count < 2 or excess[0] == excess[-1]:
        return np.full(len(levels), sample.min()), np.full(len(levels), sample.min())
    second_moment = np.linspace(-1, 1, count) @ excess / count
    shape = np.clip(
        (2 - excess.mean() / second_moment) * count / (count + _SHAPE_PRIOR_COUNT), -0.2, 0.5
    )
    spread = excess.mean() * (1 - shape)
    beyond = genpareto.isf(levels / _TAIL, shape, scale=spread)
    return threshold - beyond, threshold - (beyond + spread) / (1 - shape)


def _default_kernel() -> Kernel:
    priors = LogNormalPrior(math.log(4.0), 0.5), LogNormalPrior(math.log(0.1), 1.0)
    return Scaled(SE(lengthscale=4.0, prior=priors[0]), 0.1, priors[1])
