"""Columns of monthly returns, checked against their declared unit."""

import numpy as np

from gpfin_torch.data.reading import Table, Unit
from gpfin_torch.errors import require

# Stocks move about 0.06 in a typical month, or 6 in percent. Bills pay at most 0.014.
_LARGEST_TYPICAL_DECIMAL = 0.4
_SMALLEST_TYPICAL_PERCENT = 0.2
_LARGEST_MONTHLY_RATE = 0.03


def read_returns(table: Table, column: str, setting: str, unit: Unit) -> np.ndarray:
    """Simple returns as decimals."""
    values, unit_key = table.numbers(column, setting, unit), f"{table.key}.unit"
    require(np.isfinite(values).any(), f"{table.name}: '{column}' holds no returns.")
    moves = np.abs(values[np.isfinite(values) & (values != 0)])
    if len(moves):
        typical = np.median(moves)
        found = f"{table.name}: the typical size of '{column}' is {typical:.3g}, which looks like"
        require(
            unit == "percent" or typical < _LARGEST_TYPICAL_DECIMAL,
            f"{found} percent, but it is declared decimal. Set {unit_key} to percent.",
        )
        require(
            unit == "decimal" or typical > _SMALLEST_TYPICAL_PERCENT,
            f"{found} a decimal, but it is declared percent. Set {unit_key} to decimal.",
        )
    returns = _as_decimal(values, unit)
    for position in np.flatnonzero(returns < -1)[:1]:
        table.fail(
            position,
            f"'{column}' is {values[position]:g}, a return below -100%. "
            "Correct it: write a total loss as -100%, and list codes for a missing value in "
            f"{table.key}.missing.",
        )
    return returns


def read_rates(table: Table, column: str, unit: Unit) -> np.ndarray:
    """Risk-free rates per month, as decimals."""
    rates = _as_decimal(table.numbers(column, "risk_free", unit), unit)
    known = np.abs(rates[np.isfinite(rates)])
    require(len(known), f"{table.name}: '{column}' holds no rates.")
    require(
        np.quantile(known, 0.9) < _LARGEST_MONTHLY_RATE,
        f"{table.name}: '{column}' reaches {known.max():.1%} a month. "
        f"{table.key}.risk_free must be a rate per month, in the same unit as the returns ({unit}).",
    )
    return rates


def _as_decimal(values: np.ndarray, unit: Unit) -> np.ndarray:
    return values / 100 if unit == "percent" else values
