"""A portfolio whose risk is forecast with today's weights on its assets' past returns."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from gpfin_torch.errors import require

_STALE_DAYS = 14
_HALF_LIFE, _SCENARIOS, _FEWEST_TAIL_DAYS = 20, 1000, 10


class Portfolio:
    """Weights on assets, as shares of the capital, restored at each close. The rest earns nothing.

    Its days are those on which any of its assets has a price. An asset keeps its last price over its
    own holiday, so the move counts once, when it next trades. Before an asset's first price it has no
    returns, and the history of any weights that hold it begins there.

    Args:
        prices: Each asset's, indexed by day.
        weights: By asset, or as `dates x assets`. A date's weights are held from its close.

    Examples:
        >>> days = pd.bdate_range("2024-01-01", periods=2)
        >>> prices = {"A": pd.Series([100, 110], days), "B": pd.Series([50, 49], days)}
        >>> Portfolio(prices, {"A": 0.5, "B": 0.5}).value(1).round(2).tolist()
        [1.0, 1.04]
    """

    def __init__(
        self, prices: Mapping[str, pd.Series], weights: Mapping[str, float] | pd.DataFrame
    ) -> None:
        dated = isinstance(weights, pd.DataFrame)
        table = (
            weights.fillna(0).sort_index()
            if isinstance(weights, pd.DataFrame)
            else pd.DataFrame([dict(weights)], dtype=float)
        )
        names = list(prices.keys())
        for name in table:
            require(
                name in names,
                f"There is a weight for '{name}', but no such asset. There are: "
                f"{', '.join(map(str, names[:30]))}.",
            )
        require(
            np.isfinite(table).all(axis=None) and table.any(axis=None),
            "Give finite weights, not all zero.",
        )
        require(
            not dated or (isinstance(table.index, pd.DatetimeIndex) and table.index.is_unique),
            "Index the weights by their dates, each once.",
        )
        table = table.loc[:, table.any()]
        closes = pd.DataFrame({name: prices[name] for name in table}).sort_index().dropna(how="all")
        require(
            not (closes <= 0).any(axis=None), "A portfolio's assets must have prices above zero."
        )
        self.assets, self._listed = list(table), closes.notna().to_numpy().argmax(0)
        self.days = pd.DatetimeIndex(closes.index)
        self._returns = (closes.ffill() / closes.ffill().shift() - 1).to_numpy()[1:]
        starts = self.days.searchsorted(table.index) if dated else self._listed.max(keepdims=True)
        kept = np.r_[np.diff(starts) > 0, True] & (starts < len(self.days))
        require(kept.any(), "The weights begin after the last price.")
        starts, rows = starts[kept], table.to_numpy(float)[kept]
        changed = np.r_[True, (np.diff(rows, axis=0) != 0).any(1)]
        self.changes, self._weights = starts[changed], rows[changed]
        for name, last in closes.apply(pd.Series.last_valid_index).items():
            stale = np.flatnonzero(self.days > last + pd.Timedelta(days=_STALE_DAYS))
            require(
                not self.weights(stale)[:, self.assets.index(name)].any(),
                f"The prices of {name} end on {last:%Y-%m-%d}, but it is still held. End its "
                "weight, or set data.end.",
            )

    def weights(self, origins: np.ndarray | int) -> np.ndarray:
        """The weights that are held from the close of the days at these positions."""
        return self._weights[(np.searchsorted(self.changes, origins, "right") - 1).clip(0)]

    def start(self, origin: int) -> int:
        """The first day on which all the assets that are held at the origin have a price."""
        return int(self._listed[self.weights(origin) != 0].max(initial=0))

    def youngest(self, origin: int) -> str:
        """The asset that sets that day."""
        return self.assets[np.argmax(np.where(self.weights(origin) != 0, self._listed, -1))]

    def value(self, origin: int) -> np.ndarray:
        """What the origin's weights would have been worth on each day, from 1 on their `start`."""
        start, weights = self.start(origin), self.weights(origin)
        returns = self._returns[start:, weights != 0] @ weights[weights != 0]
        return np.r_[np.full(start, np.nan), 1, np.cumprod(1 + returns)]

    def contributions(self, origins: np.ndarray, levels: Sequence[float]) -> np.ndarray:
        """`origins x levels x assets` shares of the ES, which sum to one.

        They are the assets' parts of the loss on the portfolio's worst days among the last 1,000, once
        each asset's returns are rescaled to its volatility at the origin.
        """
        moves = pd.DataFrame(self._returns).where(self._returns != 0)
        volatility = np.sqrt(
            (moves**2).ewm(halflife=_HALF_LIFE, ignore_na=True, min_periods=5).mean()
        )
        errors = (moves / volatility.shift()).clip(-15, 15).fillna(0).to_numpy()
        latest, shares = (
            volatility.fillna(0).to_numpy(),
            np.empty((len(origins), len(levels), len(self.assets))),
        )
        for row, origin in zip(shares, origins, strict=True):
            past = errors[max(self.start(origin), origin - _SCENARIOS) : origin]
            exposures = self.weights(origin) * latest[origin - 1]
            order = np.argsort(past @ exposures)
            for at, level in enumerate(levels):
                parts = (
                    past[order[: max(_FEWEST_TAIL_DAYS, round(level * len(past)))]].sum(0)
                    * exposures
                )
                row[at] = parts / (parts.sum() or np.nan)
        return shares
