"""The volatility filter and the description of a day, for `CalibratedGP`. Both look only back."""

import numpy as np
import pandas as pd
from scipy.special import softmax

_HALF_LIVES = (4, 8, 16, 32)
_ASYMMETRIES = (0.0, 0.5, 0.9)
_LONG_RUN_SHARES = (0.0, 0.15)
_QUICK_HALF_LIVES = (1, 2, 4, 8, 16)
_MONTH, _MATCHING, _LONG_RUN = 22, 125, 250
_BURN_IN = 30
_TEMPERATURE = 0.3
_FREEDOM = 8
_LEAST_VARIANCE = 1e-12


def _smoothed(values: np.ndarray, half_life: float) -> np.ndarray:
    """Days without a move are passed over, so that a stale price is not taken for safety."""
    moved = pd.Series(values).where(values != 0)
    return moved.ewm(halflife=half_life, ignore_na=True).mean().fillna(0).to_numpy()


def daily_variances(returns: np.ndarray, measured: np.ndarray | None) -> np.ndarray:
    """Each day's squared return, or where it has a measure, that at the squares' recent level.

    A range or a realised variance leaves out the night, so its own level is too low.
    """
    if measured is None:
        return returns**2
    known = np.isfinite(measured)
    squares, measures = (
        _smoothed(np.where(known, each, 0), _MATCHING) for each in (returns**2, measured)
    )
    return np.where(
        known & (squares > 0),
        measured * squares / np.maximum(measures, _LEAST_VARIANCE),
        returns**2,
    )


def filtered_volatility(returns: np.ndarray, measured: np.ndarray | None = None) -> np.ndarray:
    """After each return, the next one's volatility.

    It averages 24 exponential filters, which differ in memory, in how much more a fall counts than
    a rise, and in their pull to the long run. Each counts by its tempered Student-t likelihood so far.
    With a measure of each day's variance, 60 quicker filters of that join them.
    """
    long_run = _smoothed(returns**2, _LONG_RUN)
    filters = [
        (1 - share) * _smoothed(returns**2 * (1 - asymmetry * np.sign(returns)), half_life)
        + share * long_run
        for half_life in _HALF_LIVES
        for asymmetry in _ASYMMETRIES
        for share in _LONG_RUN_SHARES
    ]
    if measured is not None:
        daily = daily_variances(returns, measured)
        month, direction = (
            _smoothed(daily, _MONTH),
            np.tanh(returns / np.sqrt(daily + _LEAST_VARIANCE)),
        )
        quick = [
            _smoothed(daily * (1 - asymmetry * direction), half_life)
            for half_life in _QUICK_HALF_LIVES
            for asymmetry in (0.0, 0.5, 1.0)
        ]
        filters += [
            (1 - share) * ((1 - slow) * each + slow * month) + share * long_run
            for each in quick
            for slow in (0.0, 0.35)
            for share in _LONG_RUN_SHARES
        ]
    variances = np.maximum(filters, _LEAST_VARIANCE)
    before, fit = variances[:, :-1], np.zeros_like(variances)
    fit[:, 1:] = -np.log(before) / 2 - (_FREEDOM + 1) / 2 * np.log1p(
        returns[1:] ** 2 / before / (_FREEDOM - 2)
    )
    fit[:, (returns == 0) | (np.cumsum(returns != 0) <= _BURN_IN)] = 0
    return np.sqrt((softmax(_TEMPERATURE * fit.cumsum(1), axis=0) * variances).sum(0))


def describe_days(
    returns: np.ndarray, volatility: np.ndarray, measured: np.ndarray | None = None
) -> np.ndarray:
    """After each return, five numbers of about unit size: three volatility ratios and two trends."""
    daily = daily_variances(returns, measured)
    ratios = [
        2 * np.log(np.maximum(_smoothed(daily, half_life), _LEAST_VARIANCE) / volatility**2)
        for half_life in (2, 60, _LONG_RUN)
    ]
    trends = [
        _smoothed(returns, half_life) / volatility * np.sqrt(2.9 * half_life)
        for half_life in (3, 10)
    ]
    return np.column_stack([*ratios, *trends])
