"""Walking risk models forward over price series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpfin_torch.errors import require
from gpfin_torch.forecasters.risk.model import Risk, RiskModel, simple_returns
from gpfin_torch.forecasters.table import named, next_day_table
from gpfin_torch.tasks import Arrays, Executor, Resources, Stage, on_own_copy

LARGEST_LEVEL = 0.1


@dataclass(frozen=True, eq=False)
class _Block:
    prices: np.ndarray
    first: int


def first_origins(
    models: Mapping[str, RiskModel],
    series: Mapping[str, pd.Series],
    days: int | pd.Timestamp | None,
) -> dict[str, int]:
    """The position of each series' first origin. `days` is as in `forecast_risk`."""
    neediest = max(models, key=lambda name: models[name].history)
    history, origins = models[neediest].history, {}
    for name, prices in series.items():
        require(
            prices.index.is_monotonic_increasing and prices.index.is_unique and (prices > 0).all(),
            f"{name} must hold prices above zero, one a day, oldest first.",
        )
        if isinstance(days, pd.Timestamp):
            origins[name] = int(prices.index.searchsorted(days)) - 1
        else:
            origins[name] = history if days is None else len(prices) - 1 - days
        spare = len(prices) - 1 - history
        require(
            history <= origins[name] < len(prices),
            f"{name} has too short a history: {len(prices):,} prices, and '{neediest}' needs "
            f"{history + 1:,} before its first forecast. "
            + (f"Set days to {spare:,} or fewer." if spare >= 0 else "Give a longer series."),
        )
    return origins


def check_levels(levels: Sequence[float]) -> None:
    """Refuse levels that are not tail probabilities."""
    require(
        len(levels) == len(set(levels)) > 0 and all(0 < each <= LARGEST_LEVEL for each in levels),
        f"levels is {list(levels)}. Give distinct tail probabilities up to {LARGEST_LEVEL}, such as "
        "0.01 for the 99% VaR.",
    )


def forecast_risk(
    models: Mapping[str, RiskModel],
    series: Mapping[str, pd.Series],
    days: int | pd.Timestamp | None = None,
    levels: Sequence[float] = (0.01, 0.025),
    *,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """The forecast table, with `level`, `var`, `es`, `converged` and `jitter`.

    Each series also gets a forecast for the weekday after its last price, with no outcome.

    Args:
        models: By name. Each is one stage.
        series: Prices by name, indexed by day.
        days: How many of the last days to forecast, or the first of them. By default all.
        levels: Tail probabilities.
        executor: Where to compute.
    """
    check_levels(levels)
    executor, tails = executor or Executor(), np.array(levels, dtype=float)
    origins, tables = first_origins(models, series, days), []
    prices = {name: each.to_numpy(dtype=float) for name, each in series.items()}
    for label, model in models.items():
        blocks = [
            (name, _Block(prices[name][: first + model.block_days], first))
            for name in series
            for first in range(
                model.first_needed(origins[name]), len(prices[name]), model.block_days
            )
        ]

        def compute(
            batch: Sequence[_Block], resources: Resources, model: RiskModel = model
        ) -> list[Arrays]:
            predict = on_own_copy(type(model).predict_block)
            return [predict(model, each.prices, each.first, tails, resources) for each in batch]

        results = executor.run(
            Stage(label, [block for _, block in blocks], compute, (model, tails))
        )
        for name in series:
            own = [
                result for (owner, _), result in zip(blocks, results, strict=True) if owner == name
            ]
            joined = {key: np.concatenate([result[key] for result in own]) for key in own[0]}
            table = _table(
                model.finish(joined, prices[name], tails), series[name][origins[name] :], tails
            )
            require(
                np.isfinite(table[list(Risk._fields)]).all(axis=None),
                f"The model '{label}' gave a forecast for {name} that is not finite.",
            )
            tables.append(named(table, label, name))
    return pd.concat(tables, ignore_index=True)


def _table(forecasts: Arrays, prices: pd.Series, levels: np.ndarray) -> pd.DataFrame:
    """The rows for the origins in `prices`, which are the forecasts' last."""
    found = {key: array[-len(prices) :] for key, array in forecasts.items()}
    table = next_day_table(prices.index, found, simple_returns(prices.to_numpy(dtype=float)))
    by_level = [
        table.assign(level=level, var=found["var"][:, at], es=found["es"][:, at])
        for at, level in enumerate(levels)
    ]
    return pd.concat(by_level, ignore_index=True)
