"""Characteristics derived from a stock's own past returns.

Each takes `months x stocks` simple excess returns that end at the origin, and the market's, and
gives one value a stock. A value needs three quarters of its months, or it is missing.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

HISTORY = 60

Derived = Literal[
    "reversal",
    "momentum_6",
    "momentum_12",
    "long_reversal",
    "volatility",
    "beta",
    "max_return",
    "min_return",
    "seasonality",
]


def _mean(values: np.ndarray, least: float = 0.75) -> np.ndarray:
    count = np.isfinite(values).sum(0)
    enough = count >= least * len(values)
    return np.where(enough, np.nansum(values, 0) / np.maximum(count, 1), np.nan)


def _growth(returns: np.ndarray) -> np.ndarray:
    return _mean(np.log1p(np.maximum(returns, -0.9999)))


def _volatility(returns: np.ndarray) -> np.ndarray:
    return np.sqrt(_mean((returns - _mean(returns)) ** 2))


def _largest(returns: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(_mean(returns)), np.nan, np.fmax.reduce(returns, 0))


def _beta(returns: np.ndarray, market: np.ndarray) -> np.ndarray:
    """The slope on the market over the months that the stock has, if they are a third of all."""
    paired = np.where(np.isfinite(returns), market[:, None], np.nan)
    paired = paired - _mean(paired, 1 / 3)
    variance = _mean(paired**2, 1 / 3)
    return _mean(paired * returns, 1 / 3) / np.where(variance > 0, variance, np.nan)


FORMULAS: dict[Derived, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "reversal": lambda returns, market: returns[-1],
    "momentum_6": lambda returns, market: _growth(returns[-6:-1]),
    "momentum_12": lambda returns, market: _growth(returns[-12:-1]),
    "long_reversal": lambda returns, market: _growth(returns[-36:-12]),
    "volatility": lambda returns, market: _volatility(returns[-12:]),
    "beta": lambda returns, market: _beta(returns[-36:], market[-36:]),
    "max_return": lambda returns, market: _largest(returns[-12:]),
    "min_return": lambda returns, market: -_largest(-returns[-12:]),
    # The forecast month's own calendar month, in any of the last five years.
    "seasonality": lambda returns, market: _mean(returns[-12::-12], least=0.1),
}
