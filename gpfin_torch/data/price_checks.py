"""Whether a series holds what it is said to: prices, returns, ranges or variances."""

import numpy as np
import pandas as pd

from gpfin_torch.data.calendar import frequency_of
from gpfin_torch.data.reading import Table, Unit
from gpfin_torch.data.reading.plausibility import hole, jump, standstill
from gpfin_torch.errors import require

_LEAST_PERSISTENCE = 0.3
# The median size of a daily return, as a decimal: of a very wild asset, a wild one, and a quiet one.
_LARGEST_MOVE, _LARGE_MOVE, _SMALL_MOVE = 0.06, 0.016, 0.00015
_DAYS = {"weekly": 5, "fortnightly": 10, "monthly": 21, "quarterly": 63, "yearly": 252}
_VARIANCE_GAP = 12


def checked_prices(table: Table, name: str, rows: np.ndarray, prices: pd.Series) -> pd.Series:
    """The prices, oldest first. `rows` has their positions in the table."""
    ordered = _one_a_day(table, name, rows, prices)
    known = ordered.dropna()
    # A price is close to the day before's. A return, net or gross, is not.
    require(
        len(known) < 50
        or known.iloc[1:-1].nunique() < 10
        or abs(known.median()) > 1.5
        or known.rank().autocorr() > _LEAST_PERSISTENCE,
        f"{table.name}: {name} looks like returns, not prices. Give prices, or set "
        f"{table.key}.returns to true "
        f"and {table.key}.unit to decimal or "
        f"percent{', after subtracting 1 from these gross returns' * bool(known.min() > 0)}.",
    )
    for at in np.flatnonzero(prices <= 0)[:1]:
        table.fail(
            rows[at],
            f"{name} is {prices.iloc[at]:g}, and a return needs prices above zero. Correct it, or "
            f"if it means no value, list it in {table.key}.missing.",
        )
    if len(known) > 10 and (known % 1 == 0).all() and np.log(known).diff().abs().median() > 0.15:
        table.warn(
            "volume",
            name,
            None,
            f"{name} looks like a volume, not a price. Name the prices in {table.key}.close.",
        )
    return ordered


def compounded(
    table: Table, name: str, rows: np.ndarray, given: pd.Series, unit: Unit | None, peers: int
) -> pd.Series:
    """Prices that start at 1, from simple returns. A unit of None is taken as decimal.

    Among many `peers`, a wild series is less of a surprise.
    """
    values, key = _one_a_day(table, name, rows, given), table.key
    known = values.dropna()
    refuse_levels(
        table,
        name,
        known.to_numpy(),
        unit or "decimal",
        f"Give simple returns, or prices with {key}.returns set to false.",
    )
    returns = values / 100 if unit == "percent" else values
    typical = returns[returns != 0].abs().median() / _DAYS.get(frequency_of(known.index), 1) ** 0.5
    require(
        unit is not None or not typical > _LARGEST_MOVE,
        f"{table.name}: {name} does not hold daily returns as decimals. If they are in percent, "
        f"set {key}.unit to percent.",
    )
    for at in np.flatnonzero(given <= (-100 if unit == "percent" else -1))[:1]:
        table.fail(
            rows[at],
            f"{name} is {given.iloc[at]:g}, and returns as {unit or 'decimal'}s cannot lose "
            f"everything. Check {key}.unit, or if it means no value, list it in {key}.missing.",
        )
    wild = typical > (_LARGE_MOVE * (1 if peers < 5 else 2) if unit is None else _LARGEST_MOVE)
    if wild or (unit == "percent" and typical < _SMALL_MOVE):
        table.warn(
            "unit",
            name,
            None,
            f"read as {unit or 'decimal'}, {name} moves {typical:.3%} on a typical day, which is "
            f"unusual. Check {key}.unit, which is decimal or percent.",
        )
    # Zeros before the first move only pad a late start. The day before that move is the base.
    started = (returns.fillna(0) != 0).cummax()
    base = ~started & started.shift(-1, fill_value=False)
    return (1 + returns).cumprod().where(started).mask(base, 1.0)


def refuse_levels(table: Table, name: str, values: np.ndarray, unit: Unit, advice: str) -> None:
    """Refuse prices, or gross returns, that are given as returns. No change of unit would mend them."""
    if len(values) < 3 or np.mean(values <= 0) > 0.02 or name in table.trust:
        return
    low, middle, high = np.quantile(values, [0.25, 0.5, 0.75])
    gross = any(abs(middle / one - 1) < 0.1 and high - low < 0.35 * one for one in (1, 100))
    what = "prices or gross returns" if gross else "prices"
    problem = (
        f"'{name}' is never negative and is typically {middle:.4g}, so it holds {what}, "
        f"not returns. {advice}"
    )
    sure = (
        middle > 0.4
        if unit == "decimal"
        else middle > 10 or (middle > 0.8 and (gross or len(values) >= 50))
    )
    require(not sure, f"{table.name}: {problem}")
    if len(values) >= 20 and (high - low) < middle:
        table.warn("levels", name, None, problem.replace("so it holds", "as if it held"))


def warn_of_glitches(
    table: Table,
    name: str,
    prices: pd.Series,
    rows: pd.Series,
    mend: bool = True,
    returns: bool = False,
) -> None:
    """Warn of a bad tick, a split, a hole or a standstill. `rows` has each day's position in the table.

    `mend` says whether the table has the keys that mend them. Prices that were compounded from
    `returns` seldom hide a split, so there only a larger jump counts.
    """
    known, key = prices.dropna(), table.key
    values, days = known.to_numpy(), known.index

    def warn(kind: str, at: int, problem: str, remedy: str) -> None:
        table.warn(
            kind,
            name,
            int(rows[days[at]]),
            f"{name} {problem}. {remedy if mend else 'Correct the file.'}",
        )

    if len(known) < 2:
        return
    if found := jump(values, 2 if returns else 1.5):
        at, undone = found
        move = f"goes from {values[at - 1]:.10g} to {values[at]:.10g} on {days[at]:%Y-%m-%d}"
        ratio = values[at - 1] / values[at]
        ratio = round(2 * ratio) / 2 if ratio > 1 else 2 / round(2 / ratio)
        if undone:
            warn(
                "tick",
                at,
                f"{move}, and back, like a bad tick",
                f"Correct it, or list it in {key}.missing.",
            )
        else:
            warn(
                "split",
                at,
                f"{move}, like an unadjusted split or a change of unit",
                f"Use adjusted prices, or set {key}.splits to "
                f"{{'{name}': {{'{days[at]:%Y-%m-%d}': {ratio:.4g}}}}}.",
            )
    if after := hole(days):
        warn(
            "hole",
            after,
            f"has no price between {days[after - 1]:%Y-%m-%d} and {days[after]:%Y-%m-%d}, so that "
            "whole move counts as one return",
            f"Fill the hole, or set {key}.start after it or {key}.end before it.",
        )
    if still := standstill(values):
        at, length = still
        last = at + length == len(values)
        warn(
            "standstill",
            at,
            f"stays the same for {length:,} rows from {days[at]:%Y-%m-%d}, like the padding of a "
            "dead or suspended asset",
            f"Set {key}.drop_padding to true."
            if last
            else f"Empty those cells, or set {key}.start after them.",
        )


def range_variance(table: Table, rows: np.ndarray, high: np.ndarray, low: np.ndarray) -> np.ndarray:
    """Parkinson's variance of each day. A day without a range has none."""
    for at in np.flatnonzero((high < low) | (low <= 0))[:1]:
        table.fail(
            rows[at],
            f"the high is {high[at]:g} and the low {low[at]:g}. A low must be above zero, and not "
            f"above its high. Correct the row, or check {table.key}.high and {table.key}.low.",
        )
    return np.where(high > low, np.log(high / low) ** 2 / (4 * np.log(2)), np.nan)


def check_variance(
    table: Table, name: str, variance: pd.Series, prices: pd.Series, setting: str
) -> None:
    """Refuse a measure that is of another order of size than the squared returns."""
    squares = prices.dropna().pct_change() ** 2
    pairs = pd.concat([variance, squares], axis=1, sort=True).dropna()
    pairs = pairs[(pairs > 0).all(axis=1)]
    require(
        len(pairs) or len(prices) < 3,
        f"{table.name}: {table.key}.{setting} has no value on a day on which {name} moved.",
    )
    # A normal variable's median square is 0.45 of its variance.
    yearly = pairs.rolling(min(250, max(1, len(pairs)))).median().dropna()
    ratios = 0.45 * yearly.iloc[:, 0] / yearly.iloc[:, 1]
    ratio = next(iter(ratios), 1.0)
    require(
        len(pairs) < 10 or 1 / _VARIANCE_GAP < ratio < _VARIANCE_GAP,
        f"{table.name}: by {table.key}.{setting}, the variance of {name} is {ratio:.3g} times "
        "that of its returns. "
        + (
            "Check that the columns are the day's high and low."
            if setting == "high"
            else "Give the variance of that day's return as a decimal, such as 0.0001 for a move of "
            "1%: not a volatility, nor in percent, nor annualised."
        ),
    )
    for day in ratios.index[~ratios.between(1 / _VARIANCE_GAP, _VARIANCE_GAP)][: len(pairs) >= 10]:
        table.warn(
            "variance",
            name,
            None,
            f"by {day:%Y-%m-%d}, the variance of {name} is {ratios[day]:.3g} times that of its "
            f"returns. Check the unit of {table.key}.{setting}.",
        )


def _one_a_day(table: Table, name: str, rows: np.ndarray, values: pd.Series) -> pd.Series:
    for at in np.flatnonzero(values.index.duplicated())[:1]:
        day = values.index[at]
        table.fail(
            rows[at],
            f"{day:%Y-%m-%d} appears twice for {name}, with closes {values[day].iloc[0]:g} and "
            f"{values.iloc[at]:g}. Keep one row, or name the column of series as data.series.",
        )
    return values.sort_index()
