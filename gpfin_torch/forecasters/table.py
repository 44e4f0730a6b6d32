"""Daily forecasts as rows of the long table in which every study reports."""

import numpy as np
import pandas as pd

from gpfin_torch.tasks import Arrays


def next_day_table(origins: pd.DatetimeIndex, found: Arrays, realised: np.ndarray) -> pd.DataFrame:
    """The rows of one-day forecasts. The last is for the next weekday, and has no outcome yet."""
    return pd.DataFrame(
        {
            "origin": origins,
            "target": origins[1:].append(origins[-1:] + pd.offsets.BDay()),
            "mean": found["mean"],
            "std": found["std"],
            "realised": np.append(realised, np.nan),
            "converged": found.get("converged", True),
            "jitter": found.get("jitter", 0.0),
        }
    )


def named(table: pd.DataFrame, model: str, series: str) -> pd.DataFrame:
    """The rows with their `model` and `series` in front."""
    return table.assign(model=model, series=series)[["model", "series", *table.columns]]
