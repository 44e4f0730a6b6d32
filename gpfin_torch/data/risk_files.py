"""Two files of a risk manager's own: dated weights, and VaR forecasts."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from gpfin_torch.data.reading import Source, Table, Unit
from gpfin_torch.data.reading.layout import simplified
from gpfin_torch.errors import require


@dataclass(frozen=True)
class WeightData(Source):
    """A portfolio's weights, as shares of its capital: fixed ones, or a file of dated ones.

    The file has a column for each asset, or is long. A date's weights are held from its close until
    the next date's, and an asset that a date leaves out is not held.

    Args:
        weights: Fixed weights by asset, in place of a file.
        date: The column of days.
        series: In a long table, the column of assets.
        weight: In a long table, the column of weights.
        model: In a table with a column `model`, such as a trend run's `forecasts.parquet`, the one
            to take.
    """

    weights: dict[str, float] | None = None
    date: str = "date"
    series: str | None = None
    weight: str = "weight"
    model: str | None = None

    def __post_init__(self) -> None:
        require(
            self.weights is None or self.path is None,
            "portfolio: give weights or a path, not both.",
        )

    def load(
        self, frame: pd.DataFrame | None = None
    ) -> tuple[dict[str, float] | pd.DataFrame, list[str]]:
        """The fixed weights, or `dates x assets`, and notes."""
        if self.weights is not None and frame is None:
            return self.weights, []
        table = _of_model(
            self.read(frame, key="portfolio", text=[self.date, self.series]), self.model
        ).distinct(self.date)
        keys = [
            table.dates(self.date),
            *([table.labels(self.series, "series")] if self.series else []),
        ]
        for at in np.flatnonzero(pd.MultiIndex.from_arrays(keys).duplicated())[:1]:
            table.fail(
                at,
                f"{keys[0][at]:%Y-%m-%d} has two sets of weights. Keep one, or set "
                "portfolio.series or portfolio.model.",
            )
        if self.series is None:
            return pd.DataFrame(
                {
                    name: table.numbers(name, "path")
                    for name in table.columns
                    if simplified(name) not in (simplified(self.date), "model")
                },
                keys[0],
            ), table.notes
        return pd.Series(table.numbers(self.weight, "weight"), keys).unstack(), table.notes


@dataclass(frozen=True)
class VaRData(Source):
    """Your own forecasts of one series and level, to be backtested beside the models'.

    Args:
        date: The column of the days that are forecast. Over a horizon, that is its last day.
        var: The column of VaRs.
        es: The column of ES forecasts. By default one called `es`, if there is one.
        level: Their tail probability.
        unit: Theirs.
        losses: Whether a loss is written as a negative or a positive number.
        series: The series that they are for, if the study has several.
    """

    date: str = "date"
    var: str = "var"
    es: str | None = None
    level: float = 0.01
    unit: Unit = "decimal"
    losses: Literal["negative", "positive"] = "negative"
    series: str | None = None

    def load(
        self, frame: pd.DataFrame | None = None, key: str = "forecasts"
    ) -> tuple[pd.DataFrame, list[str]]:
        """`var` and `es` as decimal returns by day, from the first day that has a VaR, and notes."""
        table = self.read(frame, key=key, text=[self.date], numbers=[self.var, self.es]).distinct(
            self.date
        )
        days, es = table.dates(self.date), self.es or ("es" if table.has("es") else None)
        for at in np.flatnonzero(days.duplicated())[:1]:
            table.fail(at, f"{days[at]:%Y-%m-%d} appears twice. Keep one row.")
        found = pd.DataFrame(
            {
                "var": table.numbers(self.var, "var", self.unit),
                "es": table.numbers(es, "es", self.unit) if es else np.nan,
            },
            days,
        )
        require(found["var"].notna().any(), f"{table.name}: '{self.var}' holds no VaR.")
        found *= (-1 if self.losses == "positive" else 1) / (100 if self.unit == "percent" else 1)
        other = "negative" if self.losses == "positive" else "positive"
        require(
            found["var"].median() < 0,
            f"{table.name}: the VaR is {other}. If that is how it writes a loss, set {key}.losses "
            f"to {other}.",
        )
        for at in np.flatnonzero(found["es"] > found["var"] + 1e-12)[:1]:
            table.fail(
                at, "the ES is a smaller loss than the VaR. Give both the same sign and unit."
            )
        found = found.sort_index()
        if empty := int(found["var"].notna().to_numpy().argmax()):
            table.note(f"{empty:,} days before the first VaR were skipped")
        return found.loc[
            found["var"].first_valid_index() : found["var"].last_valid_index()
        ], table.notes


def _of_model(table: Table, model: str | None) -> Table:
    if model is None:
        return table
    models = table.labels("model", "model")
    require(
        (models == model).any(),
        f"{table.key}.model: {table.name} has only {', '.join(models.unique()[:20])}.",
    )
    return replace(table, cells=table.cells[(models == model).to_numpy()])
