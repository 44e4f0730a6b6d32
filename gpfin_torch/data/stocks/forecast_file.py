"""A user's own forecasts of the stocks, to be scored and traded beside ours."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpfin_torch.data.reading import Source, Unit
from gpfin_torch.data.stocks.grid import spelled_as
from gpfin_torch.data.stocks.panel import Features
from gpfin_torch.errors import require

_LARGEST_TYPICAL = 0.15


@dataclass(frozen=True)
class ForecastData(Source):
    """A long table with a forecast of each tested stock and month, in the form of the study's target.

    Args:
        date: The column of the months that are forecast, and not of their origins.
        stock: The column of identifiers.
        mean: The column of expected excess returns.
        unit: Theirs.
        model: In a table with a column `model`, such as a run's `forecasts.parquet`, the one to take.
    """

    date: str = "date"
    stock: str = "stock"
    mean: str = "mean"
    unit: Unit = "decimal"
    model: str | None = None

    def load(
        self,
        months: Sequence[Features],
        frame: pd.DataFrame | None = None,
        key: str = "forecasts",
        needed: Callable[[Features], np.ndarray] | None = None,
    ) -> dict[pd.Period, np.ndarray]:
        """The forecasts of these months' stocks, in their order. A month without any is left out.

        A stock that is not `needed`, because a screen drops it, may lack one.
        """
        table = self.read(frame, key=key, text=[self.date, self.stock], numbers=[self.mean])
        codes, labels = pd.factorize(table.labels(self.stock, "stock"))
        wanted = pd.unique(np.concatenate([each.stocks for each in months]))
        rows = pd.DataFrame(
            {
                "month": table.dates(self.date).to_period("M"),
                "stock": spelled_as(wanted, labels.to_numpy(object), table)[codes],
                "mean": table.numbers(self.mean, "mean", self.unit)
                / (100 if self.unit == "percent" else 1),
            }
        )
        if self.model is not None:
            rows = rows[(table.labels("model", "model") == self.model).to_numpy()]
        for at in rows.index[rows.duplicated(["month", "stock"])][:1]:
            table.fail(
                at,
                f"stock {rows['stock'][at]} appears twice in {rows['month'][at]}. Keep one row, "
                f"or set {key}.model.",
            )
        require(
            not rows["mean"].abs().median() > _LARGEST_TYPICAL,
            f"{table.name}: a typical forecast is {rows['mean'].abs().median():.0%} a month. Give "
            f"expected returns, not scores, and set {key}.unit to percent if they are.",
        )
        by_month, found = dict(list(rows.dropna().groupby("month"))), {}
        for features in months:
            if features.month in by_month:
                means = by_month[features.month].set_index("stock")["mean"].reindex(features.stocks)
                lacking = list(
                    means.index[means.isna() & (True if needed is None else needed(features))]
                )
                require(
                    not lacking,
                    f"{table.name} has no forecast for {len(lacking):,} of the {len(means):,} "
                    f"stocks of {features.month}, such as {', '.join(lacking[:3])}. Models are "
                    "compared on the same stocks: add them, or narrow the universe.",
                )
                found[features.month] = means.fillna(0).to_numpy()
        return found
