"""The stored tables that answer a referee: alphas, stability, characteristics and calibration."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from experiments.studies.stocks.scoring import joined
from gpfin_torch.data import Features
from gpfin_torch.data.stocks.categories import characteristic_columns
from gpfin_torch.evaluation import calibration, cost_curve, factor_alphas
from gpfin_torch.forecasters.stocks.importance import Probe, average_effects, importance_table

_COSTS_BP, _LEADING = (0, 10, 30, 50), 4

Probed = Mapping[str, Mapping[pd.Period, np.ndarray]]


def whole_portfolios(returns: pd.DataFrame) -> pd.DataFrame:
    """The rows of long-short and long-only portfolios, without those of single quantiles."""
    return returns[returns["leg"].str.startswith("long")] if len(returns) else returns


def portfolio_tables(
    returns: pd.DataFrame, cost_bp: float, factors: pd.DataFrame | None, market: str | None
) -> dict[str, pd.DataFrame]:
    """The tables `costs` and, with factors, `alphas`."""
    if returns.empty:
        return {}
    tables = {"costs": cost_curve(whole_portfolios(returns), sorted({*_COSTS_BP, cost_bp}))}
    if factors is not None:
        tables["alphas"] = factor_alphas(returns, factors, market)
    return tables


def characteristic_tables(
    probes: Mapping[pd.Period, Probe], probed: Probed, latest: Mapping[str, pd.DataFrame]
) -> dict[str, pd.DataFrame]:
    """The tables `importance`, and `effects` with the `months` of `all` or the `last`."""
    if not probes:
        return {}
    importance = [
        importance_table(probes, means).assign(model=model) for model, means in probed.items()
    ]
    effects = [
        average_effects(probes, means).assign(model=model, months="all", std=np.nan)
        for model, means in probed.items()
    ]
    effects += [each.assign(model=model, months="last") for model, each in latest.items()]
    return {"importance": joined(importance), "effects": joined(effects)}


def leading_characteristics(probes: Mapping[pd.Period, Probe], probed: Probed) -> list[str]:
    """The few on which the first model's forecasts rest most, categories aside."""
    ranked = importance_table(probes, next(iter(probed.values()))).sort_values(
        "influence", ascending=False, kind="stable"
    )
    columns = probes[max(probes)].sample.names
    return [name for name in ranked["characteristic"] if name in columns][:_LEADING]


def characteristic_names(features: Features) -> list[str]:
    """A category counts once."""
    return list(characteristic_columns(features.names, features.characteristics.shape[1]))


def calibration_metrics(forecasts: pd.DataFrame) -> dict[str, Any]:
    """Coverage and scores for each model that gives a deviation."""
    return calibration(forecasts).set_index("model").to_dict("index")
