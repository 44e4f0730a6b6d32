"""The VaR and ES of several days' return, from simulated paths."""

from typing import NamedTuple

import numpy as np

from gpfin_torch.forecasters.risk.model import empirical_tail
from gpfin_torch.tasks import Arrays

PATHS = 20_000

_STEPS_PER_DOUBLING = 4


class Dynamics(NamedTuple):
    """A day's return is mean + σz, and the next σ² is ω + (α + γ 1[z < 0]) σ²z² + β σ²."""

    mean: float = 0.0
    omega: float = 0.0
    alpha: float = 0.0
    gamma: float = 0.0
    beta: float = 1.0


def resampled(errors: np.ndarray, horizon: int) -> np.ndarray:
    """`horizon x PATHS` draws.

    Each day has the errors' own quantiles, so that only their order is random.
    """
    return shuffled_days(np.quantile(errors, chances(), method="inverted_cdf"), horizon)


def chances() -> np.ndarray:
    """`PATHS` evenly spread probabilities."""
    return (np.arange(PATHS) + 0.5) / PATHS


def shuffled_days(draws: np.ndarray, horizon: int) -> np.ndarray:
    """The draws in another order for each day, and the same orders for every origin."""
    return np.random.default_rng(0).permuted(np.tile(draws, (horizon, 1)), axis=1)


def path_risk(std: np.ndarray, dynamics: Dynamics, draws: np.ndarray, levels: np.ndarray) -> Arrays:
    """`mean`, `std`, `var` and `es` of the compounded return, for each first day's deviation.

    They depend on an origin through that deviation alone, so the paths start from a fixed grid of
    deviations, and the results are interpolated.
    """
    places = _STEPS_PER_DOUBLING * np.log2(np.maximum(std, 1e-12))
    steps = np.unique(np.r_[np.floor(places), np.floor(places) + 1])
    grid, rows = 2 ** (steps / _STEPS_PER_DOUBLING), []
    carried = (dynamics.alpha + dynamics.gamma * (draws < 0)) * draws**2 + dynamics.beta
    for start in grid:
        variance, value = np.full(draws.shape[1], start**2), np.ones(draws.shape[1])
        for z, factor in zip(draws, carried, strict=True):
            value *= np.maximum(1 + dynamics.mean + np.sqrt(variance) * z, 0)
            variance = dynamics.omega + factor * variance
        rows.append(np.r_[value.mean() - 1, value.std(), *empirical_tail(value - 1, levels)])
    found = np.column_stack([np.interp(std, grid, column) for column in np.transpose(rows)])
    var, es = np.split(found[:, 2:], 2, axis=1)
    return {"mean": found[:, 0], "std": found[:, 1], "var": var, "es": es}
