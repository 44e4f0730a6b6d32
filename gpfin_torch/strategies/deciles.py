"""Sorting stocks into deciles by their forecasts."""

from dataclasses import dataclass

import numpy as np

from gpfin_torch.data.stocks.universe import lottery

DECILES = 10


def assign_deciles(values: np.ndarray, stocks: np.ndarray) -> np.ndarray:
    """Each stock's decile, from 0 (lowest) to 9. With under ten stocks, all are −1.

    Ties are broken by a fixed lottery, since identifiers often run in order of listing.
    """
    count = len(values)
    deciles = np.full(count, -1)
    if count >= DECILES:
        deciles[np.lexsort((lottery(stocks, "ties"), values))] = np.arange(count) * DECILES // count
    return deciles


def decile_members(deciles: np.ndarray) -> list[np.ndarray]:
    """The positions of each decile's stocks. A month too small to sort is one group."""
    return [np.flatnonzero(deciles == number) for number in np.unique(deciles)]


@dataclass(frozen=True, eq=False)
class Decile:
    """What is known of one decile's stocks when its portfolio is formed.

    Attributes:
        number: From 0 (lowest forecasts) to 9.
        mean: `n` forecasts.
        market_caps: `n` values, NaN where unknown.
        covariance: `n x n`, the uncertainty of the forecasts, if the model gives it.
    """

    number: int
    mean: np.ndarray
    market_caps: np.ndarray
    covariance: np.ndarray | None = None

    @property
    def strength(self) -> np.ndarray:
        """The level-adjusted forecasts (11): how far each is from the decile's mildest one."""
        if self.number >= DECILES / 2:
            return self.mean - self.mean.min()
        return self.mean.max() - self.mean
