"""Finding look-ahead: alter the data after a cut-off, and see whether anything earlier changes."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

from gpfin_torch.data import (
    FactorData,
    ForecastData,
    JoinedData,
    MonthlyData,
    PriceData,
    Source,
    StockData,
    VaRData,
)
from gpfin_torch.data.reading import Table, Unit
from gpfin_torch.data.stocks import crsp
from gpfin_torch.data.stocks.stock_table import Lag, delay
from gpfin_torch.data.yields import date_column
from gpfin_torch.errors import InputError

_TOLERANCE = 1e-6  # Of a column's typical size. Rounding in a batch stays far below it.
_OUTCOME = "realised"
_MOST_LEVELS = 12


@contextmanager
def altered_after(cutoff: pd.Timestamp | None, direction: int = 1) -> Iterator[set[Path]]:
    """In this block, every reader of `gpfin_torch.data` alters the numbers not known by `cutoff`.

    Columns without negative values, such as prices, move up by 5–25%, or down if `direction` is
    −1. The others change sign, or with −1, grow over threefold. Flags and grades swap their
    levels. Which rows exist stays the same. Gives the set of files that have been altered so far.
    """
    read, files, stocks = Source.read, set[Path](), list[StockData]()

    def altered(source: Source, frame: pd.DataFrame | None = None, **options: Any) -> Table:
        table = read(source, frame, **options)
        if isinstance(source, StockData):
            stocks.append(source)  # It knows the lags of the joined table, which is read next.
        if not hasattr(source, "date") or isinstance(source, VaRData):
            return table
        if frame is None and source.path is not None:
            files.add(Path(source.path))
        holder = stocks[-1] if stocks and isinstance(source, StockData | JoinedData) else None
        known, delays = _row_dates(source, table), _delays(holder, source, table)
        unit: Unit = getattr(holder or source, "unit", "decimal")
        columns = {}
        for name in table.others(*options.get("text", ())):
            coded = table.has("permno") and name.casefold() in crsp.OUTCOMES
            with suppress(InputError):  # If the study uses the column, it will complain itself.
                values = table.numbers(name, "", unit, crsp.CODES if coded else ())
                public = known + pd.offsets.MonthEnd(delays[name]) if name in delays else known
                moved = _perturbed(values, direction, -100 if unit == "percent" else -1)
                columns[name] = np.where(cutoff is not None and public > cutoff, moved, values)
        if isinstance(source, PriceData):
            for high, low in source.ranges(table):
                columns[high], columns[low] = (
                    np.maximum(columns[high], columns[low]),
                    np.minimum(columns[high], columns[low]),
                )
        return replace(table, cells=table.cells.assign(**columns))

    with mock.patch.object(Source, "read", altered):
        yield files


def first_change(
    before: pd.DataFrame, after: pd.DataFrame, dated_by: str, cutoff: pd.Timestamp
) -> tuple[pd.Timestamp, str] | None:
    """The date and a description of the first row up to `cutoff` that differs, if one does.

    The column `realised` is an outcome, and is not compared.
    """
    old, new = (
        table[table[dated_by] <= cutoff]
        .drop(columns=_OUTCOME, errors="ignore")
        .sort_values(dated_by, kind="stable", ignore_index=True)
        for table in (before, after)
    )
    rows = pd.RangeIndex(max(len(old), len(new)))
    old, new = old.reindex(rows), new.reindex(rows, columns=old.columns)
    differs = pd.DataFrame({name: _differs(old[name], new[name]) for name in old})
    if not differs.any(axis=None):
        return None
    at = differs.any(axis=1).idxmax()
    name, table = differs.loc[at].idxmax(), new if pd.isna(old[dated_by][at]) else old
    labels = table.select_dtypes(exclude=["number", "bool"]).loc[at]
    place = ", ".join(f"{key} {_shown(value)}" for key, value in labels.items())
    return table[dated_by][
        at
    ], f"{place}: {name} was {_shown(old[name][at])}, and is {_shown(new[name][at])}"


def _row_dates(source: Any, table: Table) -> pd.DatetimeIndex:
    dates = table.dates(date_column(table, source.date))
    if isinstance(source, ForecastData):  # A forecast is known before the month that dates it.
        return dates + pd.offsets.MonthEnd(0) - pd.offsets.MonthEnd(1)
    monthly = isinstance(source, StockData | JoinedData | MonthlyData | FactorData)
    return dates + pd.offsets.MonthEnd(0) if monthly else dates


def _delays(holder: StockData | None, source: Source, table: Table) -> dict[str, int]:
    """The months from a row's end until each column is public, by its earliest declared use."""
    uses: list[tuple[str | None, Lag]] = []
    if isinstance(source, MonthlyData):
        uses += [(name, source.macro_lag) for name in source.macro or ()]
        uses += [(source.risk_free, 0), (source.benchmark, 0)]
    elif holder is not None and holder.stock is not None:
        if source is holder:
            uses += [(holder.market_cap, holder.market_cap_lag)]
            uses += [(holder.returns, 0), (holder.risk_free, 0)]
        if source is not holder or holder.join.path is None:
            uses += holder.lags(table).items()
    delays: dict[str, int] = {}
    for name, lag in uses:
        if name and table.has(name):
            header = table.header(name, "")
            delays[header] = min(delay(lag), delays.get(header, delay(lag)))
    return delays


def _perturbed(values: np.ndarray, direction: int, total_loss: float) -> np.ndarray:
    levels = np.unique(values[np.isfinite(values)])
    if direction > 0 and 1 < len(levels) <= _MOST_LEVELS:
        return pd.Series(values).map(dict(zip(levels, np.roll(levels, 1), strict=True))).to_numpy()
    # By a hash of the value, so that rows which repeat each other still do.
    moved = values * np.exp(direction * (0.05 + 0.2 * (pd.util.hash_array(values) / 2.0**64)))
    if not (values < 0).any():
        return moved
    moved *= -1 if direction > 0 else 4
    could_be_returns = levels[0] >= total_loss
    return np.maximum(moved, 0.99 * total_loss if could_be_returns else -np.inf)


def _differs(old: pd.Series, new: pd.Series) -> pd.Series:
    missing = old.isna() & new.isna()
    if not all(map(pd.api.types.is_float_dtype, (old, new))):
        return (old != new) & ~missing
    size = old[np.isfinite(old)].abs().mean()
    return ~np.isclose(old, new, rtol=_TOLERANCE, atol=_TOLERANCE * np.nan_to_num(size)) & ~missing


def _shown(value: Any) -> str:
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d}"
    return f"{value:.7g}" if isinstance(value, float) else str(value)
