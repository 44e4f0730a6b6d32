"""Columns of monthly returns, checked against their declared unit."""

import numpy as np

from gpfin_torch.data.price_checks import refuse_levels
from gpfin_torch.data.reading import Table, Unit
from gpfin_torch.errors import require

# Stocks move about 0.06 in a typical month, or 6 in percent. Bills pay at most 0.014.
_LARGEST_TYPICAL_DECIMAL = 0.4
_TYPICAL_EDGE = 0.2
_LARGEST_MONTHLY_RATE = 0.03


def read_returns(table: Table, column: str, setting: str, unit: Unit) -> np.ndarray:
    """Simple returns as decimals."""
    values, unit_key = table.numbers(column, setting, unit), f"{table.key}.unit"
    require(np.isfinite(values).any(), f"{table.name}: '{column}' holds no returns.")
    known = values[np.isfinite(values)]
    refuse_levels(
        table, column, known, unit, "Give simple returns: each price over the one before, less 1."
    )
    if len(moves := np.abs(known[known != 0])):
        typical = np.median(moves)
        found = f"the typical size of '{column}' is {typical:.3g}, which looks like"
        require(
            unit == "percent" or typical < _LARGEST_TYPICAL_DECIMAL or column in table.trust,
            f"{table.name}: {found} percent, but it is declared decimal. Set {unit_key} to percent.",
        )
        if (typical > _TYPICAL_EDGE) != (unit == "percent"):
            other = "a decimal" if unit == "percent" else "percent"
            table.warn(
                "unit",
                column,
                None,
                f"{found} {other}, but it was read as {unit}. Check {unit_key}.",
            )
    table.warn_of_outlier(column, values)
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
