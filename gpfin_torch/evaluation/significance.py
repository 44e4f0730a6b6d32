"""Tests of a mean that allow for serial correlation."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import t as student

from gpfin_torch.errors import require
from gpfin_torch.evaluation.alignment import aligned
from gpfin_torch.evaluation.performance import has_risk
from gpfin_torch.rounding import varies


@dataclass(frozen=True)
class MeanTest:
    """A mean, its t-statistic and the two-sided p-value. These two are NaN if nothing varies."""

    mean: float
    statistic: float
    p_value: float


def mean_test(values: ArrayLike, lags: int | None = None) -> MeanTest:
    """Whether a time series has mean zero, by Newey and West's standard error.

    Args:
        values: The series. Missing values are left out.
        lags: By default ⌊4 (T/100)^(2/9)⌋.
    """
    return _newey_west(aligned({"values": values})[0], lags)


def _newey_west(series: np.ndarray, lags: int | None, size: float = 0.0) -> MeanTest:
    from statsmodels.stats.sandwich_covariance import S_hac_simple  # A second to import.

    require(lags is None or lags >= 0, f"lags is {lags}. Give 0 or more.")
    series = series[~np.isnan(series)]
    count = len(series)
    if count < 3 or not varies(series, size=size):
        return MeanTest(float(series.mean()) if count else np.nan, np.nan, np.nan)
    lags = int(4 * (count / 100) ** (2 / 9)) if lags is None else lags
    variance = (
        S_hac_simple(series - series.mean(), min(lags, count - 1)).item() / count / (count - 1)
    )
    statistic = float(series.mean() / np.sqrt(variance))
    return MeanTest(
        float(series.mean()), statistic, float(2 * student.sf(abs(statistic), count - 1))
    )


def diebold_mariano(
    losses: ArrayLike, rival_losses: ArrayLike, lags: int | None = None
) -> MeanTest:
    """Compare two models' losses, one for each period. A positive statistic favours the first."""
    own, rival = aligned({"losses": losses, "rival_losses": rival_losses})
    return _newey_west(rival - own, lags, np.nan_to_num(np.abs(own)).max(initial=0))


def sharpe_difference(
    returns: ArrayLike, rival_returns: ArrayLike, periods_per_year: float, seed: int = 0
) -> dict[str, float]:
    """The first strategy's annual Sharpe ratio less the second's, with a 95% interval.

    The interval is from a stationary bootstrap of the paired returns, in blocks of about a month.
    Periods in which either has no return are left out.
    """
    from arch.bootstrap import StationaryBootstrap  # Two seconds to import.

    def difference(pairs: np.ndarray) -> np.ndarray:
        spreads = pairs.std(0, ddof=1)
        ratios = (
            pairs.mean(0) / np.where(has_risk(pairs), spreads, np.nan) * np.sqrt(periods_per_year)
        )
        return ratios[:1] - ratios[1:]

    pairs = np.column_stack(aligned({"returns": returns, "rival_returns": rival_returns}))
    pairs = pairs[~np.isnan(pairs).any(1)]
    require(len(pairs), "The two strategies have no period with a return in common.")
    draws = StationaryBootstrap(max(1, round(periods_per_year / 12)), pairs, seed=seed).apply(
        difference, 2000
    )
    lower, upper = np.quantile(draws, [0.025, 0.975])
    return {"difference": difference(pairs).item(), "lower": lower, "upper": upper}
