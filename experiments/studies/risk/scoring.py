"""Backtests, comparisons and contributions, from the forecast table."""

from collections import defaultdict
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from gpfin_torch.evaluation import Backtest, diebold_mariano, model_confidence_set
from gpfin_torch.evaluation.significance import default_lags
from gpfin_torch.forecasters.risk import Portfolio

_LOSSES = ("pinball", "fissler_ziegel")


def backtests(table: pd.DataFrame, horizon: int = 1) -> tuple[dict[str, Any], pd.DataFrame]:
    """Scores by series, level and model, and for one-day forecasts the table of 250-day windows.

    Models are compared on the days that they all have.
    """
    scores: dict[str, dict[str, Any]] = defaultdict(dict)
    windows = []
    for (series, level), rows in table.groupby(["series", "level"], sort=False):
        models = scores[series][f"{level:g}"] = {}
        losses: dict[str, dict[str, pd.Series]] = defaultdict(dict)
        for model, own in rows.groupby("model", sort=False):
            # Not `of`: a model whose VaR is mostly a gain should fail the tests, not stop the run.
            test = Backtest(
                own["realised"].to_numpy(),
                own["var"].to_numpy(),
                level,
                own["es"].to_numpy(),
                horizon,
            )
            models[model] = test.summary()
            for loss in _LOSSES:
                losses[loss][model] = pd.Series(getattr(test, loss)(), own["target"])
            if horizon == 1:
                counts = test.windows()
                counts["start"] = own["target"].to_numpy()[counts["start"]]
                windows.append(counts.assign(model=model, series=series, level=level))
        for loss, each in losses.items():
            for key, found in _compared(pd.concat(each, axis=1, join="inner"), horizon).items():
                for model, own in found.items():
                    models[model].setdefault(key, {})[loss] = own
    return dict(scores), pd.concat(windows, ignore_index=True) if windows else pd.DataFrame()


def _compared(losses: pd.DataFrame, horizon: int) -> dict[str, dict[str, Any]]:
    # Leaving out the days on which a loss is undefined would flatter the model that caused it.
    defined, (first, *others) = losses.loc[:, np.isfinite(losses).all()], losses.columns
    lags = None if horizon == 1 else default_lags(len(losses)) + 2 * (horizon - 1)
    tests = {
        name: asdict(
            diebold_mariano(defined[first], defined[name], lags)
            if {first, name} <= set(defined)
            else diebold_mariano([], [])
        )
        for name in others
    }
    block = max(3 * horizon, int(len(losses) ** 0.5))
    best = (
        model_confidence_set(defined, block=block).assign(days=len(losses)).to_dict("index")
        if defined.size
        else {}
    )
    return {"against_first": tests, "confidence_set": best}


def contributions(portfolio: Portfolio, forecasts: pd.DataFrame) -> pd.DataFrame:
    """Each held asset's `weight`, `share` and part of the first model's `es`, by origin and level."""
    own = forecasts[forecasts["model"] == forecasts["model"].iloc[0]]
    levels, origins = own["level"].unique(), pd.DatetimeIndex(own["origin"].unique())
    positions = portfolio.days.get_indexer(origins)
    shares = portfolio.contributions(positions, list(levels))
    rows = pd.DataFrame(
        {
            "weight": np.broadcast_to(portfolio.weights(positions)[:, None], shares.shape).ravel(),
            "share": shares.ravel(),
        },
        pd.MultiIndex.from_product(
            [origins, levels, portfolio.assets], names=["origin", "level", "asset"]
        ),
    ).reset_index()
    rows = own[["model", "origin", "target", "level", "es"]].merge(rows[rows["weight"] != 0])
    return rows.assign(es=rows.pop("es") * rows["share"])
