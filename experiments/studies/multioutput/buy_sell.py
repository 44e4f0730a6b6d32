"""Sliding-window forecasts of stocks from index returns, and the Buy&Sell strategy on them."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from experiments.report import Report
from experiments.studies.multioutput.buy_sell_report import HOLD, buy_sell_report
from experiments.studies.multioutput.tables import split_record, split_table
from experiments.study import Need, Result, Study
from gpfin_torch.data import OpenCloseData
from gpfin_torch.data.open_close import OpenClose
from gpfin_torch.errors import require
from gpfin_torch.forecasters.multioutput.four_models import FourModels, Split
from gpfin_torch.strategies import buy_sell
from gpfin_torch.tasks import Executor

Timing = Literal["lagged", "look_ahead"]


@dataclass(frozen=True, eq=False)
class BuySellStudy(Study):
    """Forecast each group of stocks from the indices' returns, and trade each stock at the open.

    Args:
        data: Adjusted opens and closes of the stocks and indices.
        indices: The inputs.
        groups: The stocks that are modelled together, by the group's name.
        timings: `lagged` uses the indices' returns of the day before. `look_ahead` uses those of
            the day itself, as the paper appears to, which no trader could.
        window: Days in each fit.
        refit_every: Days between fits.
        cost_bp: The cost of a trade, in basis points of its value.
        model: The four models' settings.
    """

    data: OpenCloseData = field(default_factory=OpenCloseData)
    indices: list[str] = field(default_factory=list)
    groups: dict[str, list[str]] = field(default_factory=dict)
    timings: list[Timing] = field(default_factory=lambda: ["lagged"])
    window: int = 303
    refit_every: int = 10
    cost_bp: float = 2.5
    model: FourModels = field(default_factory=FourModels)

    def __post_init__(self) -> None:
        stocks = self._stocks()
        require(
            self.indices and stocks and all(self.groups.values()),
            "Name the indices, and the stocks of each group.",
        )
        require(len(set(stocks)) == len(stocks), "groups: a stock can be in one group only.")
        require(
            len(set(self.timings)) == len(self.timings) > 0,
            "timings must be lagged, look_ahead or both.",
        )
        require(
            self.window > 2 and self.refit_every > 0 and self.cost_bp >= 0,
            "window, refit_every and cost_bp must be positive.",
        )

    def load(self, seed: int) -> OpenClose:
        prices = self.data.load([*self.indices, *self._stocks()])
        require(
            len(prices.closes) > self.window + 1,
            f"{len(prices.closes)} days are too few for a window of {self.window}. Lower window.",
        )
        self.model.check([split for *_, split in self._windows(prices)])
        return prices

    def need(self, data: OpenClose) -> Need:
        together = max(map(len, self.groups.values())) * self.model.restarts
        return Need.of_fits(self.window, "Lower window or model.restarts.", together)

    def stages(self) -> list[str]:
        return ["fits"]

    def run(self, data: OpenClose, executor: Executor, seed: int) -> Result:
        windows, days = self._windows(data), data.closes.index
        results = self.model.predict([split for *_, split in windows], executor, seed)
        forecasts = pd.concat(
            [
                split_table(
                    split,
                    result,
                    origin=days[rows - 1],
                    target=days[rows],
                    timing=timing,
                    group=group,
                )
                for (timing, group, rows, split), result in zip(windows, results, strict=True)
            ],
            ignore_index=True,
        )
        returns = self._trade(forecasts, data)
        final = returns.groupby(["timing", "model", "series"], sort=False)["value"].last()
        metrics = {
            "setting": {
                "groups": self.groups,
                "indices": self.indices,
                "refit_every": self.refit_every,
                "cost_bp": self.cost_bp,
            },
            "final_value": {timing: final[timing].unstack(0).to_dict() for timing in self.timings},
        }
        record = split_record(
            [f"{timing} {group} {days[rows[0]]:%Y-%m-%d}" for timing, group, rows, _ in windows],
            results,
        )
        return Result(
            metrics,
            {"forecasts": forecasts, "returns": returns},
            record | {"notes": list(data.notes)},
        )

    @classmethod
    def report(cls, result: Result) -> Report:
        return buy_sell_report(result)

    def _stocks(self) -> list[str]:
        return [stock for group in self.groups.values() for stock in group]

    def _windows(self, prices: OpenClose) -> list[tuple[Timing, str, np.ndarray, Split]]:
        returns, windows = np.log(prices.closes).diff(), []
        for timing in self.timings:
            lag = int(timing == "lagged")
            inputs = returns[self.indices].shift(lag).to_numpy()
            for group, stocks in self.groups.items():
                outputs = returns[stocks].to_numpy()
                for first in range(self.window + 1, len(returns), self.refit_every):
                    past = slice(max(first - self.window, 1 + lag), first)
                    rows = np.arange(first, min(first + self.refit_every, len(returns)))
                    split = Split(
                        inputs[past], outputs[past], inputs[rows], outputs[rows], tuple(stocks)
                    )
                    windows.append((timing, group, rows, split))
        return windows

    def _trade(self, forecasts: pd.DataFrame, prices: OpenClose) -> pd.DataFrame:
        first = self.window + 1
        days, books = prices.closes.index[first:], []

        def book(timing: str, model: str, series: str, predicted: np.ndarray) -> pd.DataFrame:
            opens, closes = prices.opens[series].to_numpy(), prices.closes[series].to_numpy()
            daily = buy_sell(
                predicted, closes[first - 1 : -1], opens[first:], closes[first:], self.cost_bp
            )
            keys = pd.DataFrame(
                {
                    "timing": timing,
                    "model": model,
                    "series": series,
                    "date": days,
                    "predicted": predicted,
                }
            )
            return keys.join(daily).assign(
                net=daily["value"] / daily["value"].shift(fill_value=100) - 1
            )

        for (timing, model, series), rows in forecasts.groupby(
            ["timing", "model", "series"], sort=False
        ):
            books.append(book(timing, model, series, rows["mean"].to_numpy()))
        for timing in self.timings:
            for series in prices.closes:
                # Buy&Hold is the same strategy with a forecast that always says buy.
                books.append(
                    book(timing, HOLD, series, np.full(len(days), np.inf)).assign(
                        predicted=np.nan, signal=np.nan
                    )
                )
        return pd.concat(books, ignore_index=True)
