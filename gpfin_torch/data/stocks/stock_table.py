"""Checked columns of stocks and months, laid on a calendar, and what each month knew of them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from gpfin_torch.errors import require

Lag = Literal["lagged", "monthly", "quarterly", "annual"] | int

# Months from a row to the origin that may use it, newest first. The first value present is used.
_AGES = {"monthly": range(1, 2), "quarterly": range(4, 7), "annual": range(6, 18)}


@dataclass(frozen=True, eq=False)
class StockTable:
    """Checked columns, and where each stock's row for each month is.

    Attributes:
        months: Consecutive months.
        stocks: Sorted identifiers.
        rows: `months x stocks` positions in the columns, or -1 for no row.
        returns: Simple returns as decimals.
        risk_free: The month's rate on each row, if the table has one.
        market_cap: Values and their lag, if the table has them.
        characteristics: Values and their lag, by name.
        characteristic_rows: As `rows`, for the characteristics, which may come from another file.
        notes: What was left out.
        labels: For each column of categories, its labels. Its values are positions among them.
        screened: Further columns, as values, their lag, and whether they are of the joined file.
    """

    months: pd.PeriodIndex
    stocks: np.ndarray
    rows: np.ndarray
    returns: np.ndarray
    risk_free: np.ndarray | None
    market_cap: tuple[np.ndarray, Lag] | None
    characteristics: dict[str, tuple[np.ndarray, Lag]]
    characteristic_rows: np.ndarray
    notes: tuple[str, ...] = ()
    labels: dict[str, np.ndarray] = field(default_factory=dict)
    screened: dict[str, tuple[np.ndarray, Lag, bool]] = field(default_factory=dict)

    def wide(self, values: np.ndarray) -> np.ndarray:
        """A column as `months x stocks`, with NaN where there is no row."""
        return np.where(self.rows >= 0, values[self.rows], np.nan)

    def listed(self, origin: int) -> np.ndarray:
        """The stocks that have a row at an origin, and by then one among the characteristics."""
        return np.flatnonzero((self.rows[origin] >= 0) & (self._first_described <= origin))

    @cached_property
    def _first_described(self) -> np.ndarray:
        present = self.characteristic_rows >= 0
        return np.where(present.any(0), present.argmax(0), len(self.months))

    def known_characteristics(self, origin: int, stocks: np.ndarray) -> list[np.ndarray]:
        """Each characteristic as it was known at the end of month number `origin`."""
        columns = self.characteristics.values()
        return [_known(self.characteristic_rows, *each, origin, stocks) for each in columns]

    def known_columns(self, origin: int, stocks: np.ndarray) -> dict[str, np.ndarray]:
        """The screened columns at an origin, with categories as their labels."""
        found = {}
        for name, (values, lag, joined) in self.screened.items():
            own = found[name] = _known(
                self.characteristic_rows if joined else self.rows, values, lag, origin, stocks
            )
            if name in self.labels:
                found[name] = np.array([*self.labels[name], None])[
                    np.nan_to_num(own, nan=-1).astype(int)
                ]
        return found

    def known_caps(self, origin: int, stocks: np.ndarray) -> np.ndarray | None:
        """The market capitalisations at an origin, if the table has any."""
        if self.market_cap is None:
            return None
        caps = _known(self.rows, *self.market_cap, origin, stocks)
        if self.market_cap[1] == "lagged":
            # A leaver's last value is a month old, and that month may have been its crash.
            growth = 1 + np.nan_to_num(self.returns[self.rows[origin, stocks]])
            caps = np.where(self.rows[origin + 1, stocks] >= 0, caps, caps * growth.clip(0))
        return caps


def _known(
    rows: np.ndarray, values: np.ndarray, lag: Lag, origin: int, stocks: np.ndarray
) -> np.ndarray:
    if lag == "lagged":
        # A stock about to leave has no next row. A missing value would give that away.
        following = rows[origin + 1, stocks]
        found = np.where(following >= 0, following, rows[origin, stocks])
        return np.where(found >= 0, values[found], np.nan)
    latest = np.full(len(stocks), np.nan)
    for age in range(lag, lag + 1) if isinstance(lag, int) else _AGES[lag]:
        if age <= origin:
            found = rows[origin - age, stocks]
            latest = np.where(np.isnan(latest) & (found >= 0), values[found], latest)
    return latest


def delay(lag: Lag) -> int:
    """The months from the end of a row's month until its value is public."""
    return lag if isinstance(lag, int) else -1 if lag == "lagged" else _AGES[lag][0]


def check_lag(lag: Lag) -> None:
    """Refuse what is not a lag."""
    require(
        lag in ("lagged", *_AGES) or (isinstance(lag, int) and lag >= 0),
        f"A lag is {lag!r}. Give lagged, monthly, quarterly, annual, or 0 or more months.",
    )
