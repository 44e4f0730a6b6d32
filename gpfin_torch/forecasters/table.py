"""Daily forecasts as rows of the long table in which every study reports."""

import numpy as np
import pandas as pd

from gpfin_torch.data.calendar import next_date
from gpfin_torch.tasks import Arrays


def next_day_table(
    origins: pd.DatetimeIndex,
    found: Arrays,
    realised: np.ndarray,
    history: pd.DatetimeIndex | None = None,
) -> pd.DataFrame:
    """The rows of one-day forecasts.

    The last has no outcome yet, and is dated by the `history`'s calendar.
    """
    targets = origins[1:].insert(
        len(origins) - 1, next_date(origins if history is None else history)
    )
    return forecast_rows(origins, targets, found, np.append(realised, np.nan))


def forecast_rows(
    origins: pd.DatetimeIndex, targets: pd.DatetimeIndex, found: Arrays, realised: np.ndarray
) -> pd.DataFrame:
    """One row for each origin."""
    return pd.DataFrame(
        {
            "origin": origins,
            "target": targets,
            "mean": found["mean"],
            "std": found["std"],
            "realised": realised,
            "converged": found.get("converged", True),
            "jitter": found.get("jitter", 0.0),
        }
    )


def named(table: pd.DataFrame, model: str, series: str) -> pd.DataFrame:
    """The rows with their `model` and `series` in front."""
    return table.assign(model=model, series=series)[["model", "series", *table.columns]]
