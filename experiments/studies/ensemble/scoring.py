"""The study's stored tables, and the metrics that summarise them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from gpfin_torch.data import CrossSection
from gpfin_torch.data.calendar import month_end
from gpfin_torch.evaluation import (
    diebold_mariano,
    mean_test,
    monthly_scores,
    overall_scores,
    performance,
    r_squared,
)
from gpfin_torch.evaluation.scores import rank_correlation
from gpfin_torch.forecasters import MonthForecast
from gpfin_torch.strategies import DecileBook, assign_deciles
from gpfin_torch.strategies.book import LONG_SHORT
from gpfin_torch.strategies.deciles import DECILES

SIZE_COLUMNS = [f"size_{number + 1}" for number in range(DECILES)]


def tabulate(
    models: Mapping[str, Iterable[MonthForecast]],
    new_book: Callable[[], DecileBook],
    size_group: int,
) -> dict[str, pd.DataFrame]:
    """The tables `forecasts`, `weights`, `returns`, `monthly` and `size`."""
    pieces: dict[str, list[pd.DataFrame]] = defaultdict(list)
    for model, forecasts in models.items():
        book = new_book()
        for forecast in forecasts:
            rows = forecast.table(model)
            held = book.hold(
                forecast.section, forecast.mean, forecast.deciles, forecast.covariances
            )
            pieces["forecasts"].append(rows)
            pieces["weights"].append(held.assign(model=model))
            for group, members in _groups(forecast, size_group).items():
                pieces["monthly"].append(monthly_scores(rows.iloc[members]).assign(group=group))
            if model == "ensemble":
                pieces["size"].append(_size_against_forecast(forecast))
        pieces["returns"].append(book.returns().assign(model=model))
    return {name: _joined(frames) for name, frames in pieces.items()}


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat([each for each in frames if len(each)] or frames[:1], ignore_index=True)
    return table[sorted(table.columns, key=lambda column: column != "model")]


def _groups(forecast: MonthForecast, size_group: int) -> dict[str, np.ndarray]:
    caps = forecast.section.features.market_caps
    by_size = np.argsort(caps, kind="stable")[: np.isfinite(caps).sum()]
    count = min(size_group, len(by_size) // 3)
    return {"all": np.arange(len(caps)), "large": by_size[::-1][:count], "small": by_size[:count]}


def _size_against_forecast(forecast: MonthForecast) -> pd.DataFrame:
    """For each forecast decile, the share of the month's stocks in each size decile."""
    features = forecast.section.features
    known = np.isfinite(features.market_caps)
    if known.sum() < DECILES:
        return pd.DataFrame()
    sizes = assign_deciles(features.market_caps[known], features.stocks[known])
    shares = np.zeros((DECILES, DECILES))
    np.add.at(shares, (forecast.deciles[known], sizes), 1 / known.sum())
    return pd.DataFrame(shares, columns=SIZE_COLUMNS).assign(
        target=month_end(features.month),
        decile=np.arange(1, DECILES + 1),
        correlation=rank_correlation(forecast.mean, features.market_caps),
    )


def market_returns(sections: Sequence[CrossSection], benchmark: pd.Series | None) -> pd.DataFrame:
    """The benchmark's excess returns, or else the universe's, weighted by value where possible."""
    rows = []
    for section in sections:
        if known := np.flatnonzero(section.observed).tolist():
            caps = np.nan_to_num(section.features.market_caps[known])
            own = np.average(section.excess_returns[known], weights=caps if caps.any() else None)
            rows.append(
                (month_end(section.month), own if benchmark is None else benchmark[section.month])
            )
    return pd.DataFrame(rows, columns=["date", "excess_return"])


def summarise(tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    """The metrics `models`, `diebold_mariano`, `portfolios` and `market`."""
    monthly = tables["monthly"]
    models: dict[str, Any] = {}
    for (model, group), scores in monthly.groupby(["model", "group"], sort=False):
        if group == "all":
            models[model] = overall_scores(scores) | {
                "ic_statistic": mean_test(scores["ic"]).statistic
            }
        else:
            models[model][group] = overall_scores(scores)
    comparisons = {}
    if models:
        everyone = monthly[monthly["group"] == "all"]
        losses = everyone.pivot(index="target", columns="model", values="mse")
        rivals = {name: losses[name] for name in models if name != "ensemble"}
        rivals["zero forecast"] = everyone.groupby("target")["mse_of_zero"].first()
        comparisons = {
            name: asdict(diebold_mariano(losses["ensemble"], each)) for name, each in rivals.items()
        }
    portfolios: dict[str, Any] = defaultdict(dict)
    for (model, rule), rows in tables["returns"].groupby(["model", "portfolio"], sort=False):
        # Each month's ten portfolios are scored as a cross-section.
        deciles = rows[rows["leg"] != LONG_SHORT].rename(
            columns={"date": "target", "predicted": "mean"}
        )
        portfolios[model][rule] = {
            **overall_scores(monthly_scores(deciles)),
            "r2_of_mean_target": r_squared(deciles["mean_target"], deciles["mean"]),
            **{leg: _leg(each) for leg, each in rows.groupby("leg", sort=False)},
        }
    return {
        "models": models,
        "diebold_mariano": comparisons,
        "portfolios": dict(portfolios),
        "market": performance(tables["market"]["excess_return"]),
    }


def _leg(rows: pd.DataFrame) -> dict[str, Any]:
    return {
        "r2": r_squared(rows["realised"], rows["predicted"]),
        "gross": performance(rows["gross"]),
        "net": performance(rows["net"]),
        "turnover": rows["turnover"].mean(),
    }


def accuracy_against_truth(
    forecasts: pd.DataFrame, truth: pd.DataFrame, target: str
) -> dict[str, Any]:
    """How near each model came to a simulation's true expected returns."""
    months = pd.PeriodIndex(truth["date"], freq="M").to_timestamp(how="end").normalize()
    true = pd.DataFrame({"target": months, "series": truth["stock"], "true": truth[target]})
    joined = forecasts.merge(true, on=["target", "series"])
    return {
        "r2_of_truth": r_squared(joined["realised"], joined["true"]),
        "models": {
            model: {
                "correlation": rows["mean"].corr(rows["true"]),
                "rmse": np.sqrt(np.mean((rows["mean"] - rows["true"]) ** 2)),
            }
            for model, rows in joined.groupby("model", sort=False)
        },
    }
