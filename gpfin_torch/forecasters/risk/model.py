"""What a risk model is."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpfin_torch.errors import require
from gpfin_torch.tasks import Arrays, Resources


class Risk(NamedTuple):
    """Tomorrow's return: its mean and deviation, and one VaR and ES for each level."""

    mean: float
    std: float
    var: np.ndarray
    es: np.ndarray


class RiskModel(ABC):
    """Forecasts a block of consecutive days at once. For one day at a time, see `DailyRiskModel`.

    Blocks are counted from the series' start, so a day's forecast does not depend on which days
    are asked for.

    A model can do more by taking further keywords in `predict_block`, which it is given only when
    they apply: `variances`, a measure of each return's variance with NaN where there is none, and
    `horizon`, the days of the return to forecast.

    Attributes:
        history: How many returns the first forecast needs.
        block_days: The days in one task.
        gives_deviation: Whether `std` is a forecast, and not NaN.
    """

    history = 250
    block_days = 250
    gives_deviation = True

    @abstractmethod
    def predict_block(
        self, prices: np.ndarray, first: int, levels: np.ndarray, resources: Resources
    ) -> Arrays:
        """Forecast from each origin in `first, ..., len(prices) - 1`, using no price after it.

        Returns:
            `mean` and `std` for each origin, and `var` and `es` as `origins x levels`. Optionally
            `converged` and `jitter`, for the run's record.
        """

    def first_needed(self, first: int) -> int:
        """The earliest origin to compute, when forecasts are wanted from `first` on."""
        return first - (first - self.history) % self.block_days

    def finish(self, blocks: Arrays, prices: np.ndarray, levels: np.ndarray) -> Arrays:
        """Turn the joined blocks, which end at the last price, into the forecasts."""
        return blocks


class DailyRiskModel(RiskModel):
    """A model that is handed only the past. Override `predict`."""

    @abstractmethod
    def predict(self, returns: np.ndarray, levels: np.ndarray) -> Risk:
        """Forecast the day after these simple returns."""

    def predict_block(
        self, prices: np.ndarray, first: int, levels: np.ndarray, resources: Resources
    ) -> Arrays:
        returns = simple_returns(prices)
        days = [
            self.predict(returns[:origin].copy(), levels) for origin in range(first, len(prices))
        ]
        return dict(zip(Risk._fields, map(np.array, zip(*days, strict=True)), strict=True))


def takes(method: Callable[..., Any], keyword: str) -> bool:
    """Whether a model's method has that argument."""
    return keyword in inspect.signature(method).parameters


def simple_returns(prices: np.ndarray) -> np.ndarray:
    """Entry i is the return from price i to price i + 1, so origin t knows the first t."""
    return prices[1:] / prices[:-1] - 1


def empirical_tail(sample: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A sample's quantiles, and its means at or below them."""
    require(
        levels.min() * (len(sample) + 1) >= 1 - 1e-9,
        f"{len(sample):,} returns are too few for a simulated VaR at {levels.min():g}. Raise levels "
        "or the model's window.",
    )
    # A new draw falls below the i-th of n with probability i / (n + 1), which is Weibull's rule.
    var = np.quantile(sample, levels, method="weibull")
    return var, np.array([sample[sample <= each].mean() for each in var])
