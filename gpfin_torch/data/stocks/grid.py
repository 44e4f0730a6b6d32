"""Laying a long table's rows on a grid of months and stocks, and what looks wrong there."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gpfin_torch.data.calendar import frequency_of
from gpfin_torch.data.reading import Table
from gpfin_torch.data.reading.plausibility import spikes
from gpfin_torch.errors import InputError, require

_DEAD_MONTHS, _CAP_SPIKE = 6, 50


class Grid(NamedTuple):
    """The table without repeats, and its positions as `months x stocks`, with −1 for no row."""

    table: Table
    months: pd.PeriodIndex
    stocks: np.ndarray
    rows: np.ndarray


def laid_out(table: Table, date: str, stock: str, gaps: bool = False) -> Grid:
    """`gaps` allows months without any row."""
    days = table.dates(date)
    row_months = days.to_period("M")
    stock_numbers, stocks = pd.factorize(table.labels(stock, "stock"), sort=True)
    months = pd.period_range(row_months.min(), row_months.max(), freq="M")
    month_numbers = row_months.asi8 - months[0].ordinal
    for empty in np.flatnonzero((np.bincount(month_numbers) == 0) & (not gaps))[:1]:
        raise InputError(
            f"{table.name} runs from {months[0]} to {months[-1]} but has no rows for "
            f"{months[empty]}. Give consecutive months."
        )
    positions = np.arange(len(stock_numbers), dtype=np.int32)
    rows = np.full((len(months), len(stocks)), -1, dtype=np.int32)
    rows[month_numbers, stock_numbers] = positions
    kept = rows[month_numbers, stock_numbers]
    for position in np.flatnonzero(kept != positions)[:1]:
        if (shorter := table.distinct(date)) is not table:
            return laid_out(shorter, date, stock, gaps)
        own = days[stock_numbers == stock_numbers[position]]
        require(
            own.nunique() < 4 or frequency_of(own) not in ("daily", "seven-day", "weekly"),
            f"{table.name} is {frequency_of(own)}, and the stock studies take one row for each "
            "stock and month. Compound the returns to months first.",
        )
        table.fail(
            position,
            f"stock {stocks[stock_numbers[position]]} appears twice in {row_months[position]}, "
            f"here and on row {table.cells.index[kept[position]]}. Keep one row.",
        )
    return Grid(table, months, stocks.to_numpy(dtype=object), rows)


def spelled_as(wanted: np.ndarray, labels: np.ndarray, table: Table) -> np.ndarray:
    """Distinct identifiers, respelled where only leading zeros keep them from matching wanted ones."""

    def bare(names: np.ndarray) -> pd.Index:
        return pd.Index([name.lstrip("0") if name.isdigit() else name for name in names])

    if not (bare(wanted).is_unique and bare(labels).is_unique):
        return labels
    found = bare(wanted).get_indexer(bare(labels))
    spelled = np.where(found >= 0, wanted[found], labels)
    if changed := int((spelled != labels).sum()):
        table.note(f"{changed:,} identifiers were matched without regard to leading zeros")
    return spelled


def joined_rows(own: Grid, main: Grid) -> np.ndarray:
    """The joined table's rows, on the main table's months and stocks."""
    table, stocks = own.table, spelled_as(main.stocks, own.stocks, own.table)
    aligned = (
        pd.DataFrame(own.rows, own.months, stocks)
        .reindex(index=main.months, columns=main.stocks, fill_value=-1)
        .to_numpy()
    )
    matched = (aligned >= 0) & (main.rows >= 0)
    require(
        matched.any(),
        f"{table.name} shares no stock and month with the returns. Compare their identifiers, "
        f"such as '{own.stocks[0]}' and '{main.stocks[0]}'.",
    )
    table.note(
        f"{matched.sum():,} rows were joined; {len(table.cells) - matched.sum():,} have no return, and "
        f"{(main.rows >= 0).sum() - matched.sum():,} returns have no row here"
    )
    shared = pd.Index(stocks).isin(main.stocks)
    if shared.sum() < min(len(stocks), len(main.stocks)) / 2:
        table.warn(
            "join",
            "stock",
            None,
            f"only {shared.sum():,} of its {len(stocks):,} stocks are among the returns. Compare "
            f"their identifiers, such as '{stocks[~shared][0]}', and check data.join.stock.",
        )
    return aligned


def warn_of_padding(grid: Grid, column: str, returns: np.ndarray) -> None:
    """A dead stock whose price is repeated has returns of zero until the table ends."""
    last = grid.rows[-_DEAD_MONTHS:]
    dead = np.flatnonzero(((last >= 0) & (returns[last] == 0)).all(0))
    if len(dead) and len(last) == _DEAD_MONTHS:
        grid.table.warn(
            "standstill",
            column,
            last[0, dead[0]],
            f"{len(dead):,} stocks, such as {grid.stocks[dead[0]]}, have returns of exactly 0 in "
            f"all of the last {_DEAD_MONTHS} months, like the padding of dead ones. Remove those "
            "rows, or list 0 in data.missing.",
        )


def warn_of_cap_spikes(grid: Grid, column: str, caps: np.ndarray) -> None:
    """One such value would take over a value-weighted portfolio."""
    found = grid.rows[spikes(np.append(caps, np.nan).astype(np.float32)[grid.rows], _CAP_SPIKE)]
    if len(found):
        grid.table.warn(
            "tick",
            column,
            found[0],
            f"'{column}' is over {_CAP_SPIKE} times out from the months on both sides, in "
            f"{len(found):,} rows. Correct them, or list the values in data.missing.",
        )
