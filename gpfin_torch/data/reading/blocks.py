"""Wide tables in which each ticker has its own column of dates."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from gpfin_torch.data.reading.dates import holds_dates
from gpfin_torch.data.reading.layout import DATE_NAME, simplified
from gpfin_torch.data.reading.table import Table

_ROW = "\0row"


def on_one_calendar(table: Table, date: str) -> Table:
    """The table with one column of dates, if each series had its own to its left."""
    cells, names = table.cells, list(table.cells.columns)
    starts = [
        at
        for at, name in enumerate(names)
        if simplified(name).partition(".")[0] == simplified(date)
        or (
            (name not in table.columns or DATE_NAME.fullmatch(name))
            and holds_dates(cells.iloc[:, at])
        )
    ]
    if len(starts) < 2 or any(name in table.columns for name in names[: starts[0]]):
        return table
    blocks = []
    for start, end in pairwise([*starts, len(names)]):
        own = cells.iloc[:, start:end]
        filled = own.notna() & (own.astype("str") != "")
        if end == start + 1 or not filled.iloc[:, 0].any():
            return table  # A second kind of date, such as a settlement's.
        own = own[
            filled.iloc[:, 0] | (filled.any(axis=1) & (simplified(names[start]).startswith("date")))
        ]
        part = replace(table, cells=own.set_axis([date, *own.columns[1:]], axis=1)).distinct(date)
        days = part.dates(date)
        for at in np.flatnonzero(days.duplicated())[:1]:
            if not simplified(names[start]).startswith("date"):
                return table  # An expiry, say.
            part.fail(
                at, f"{days[at]:%Y-%m-%d} appears twice under '{names[start]}'. Keep one row."
            )
        blocks.append(part.cells.iloc[:, 1:].assign(**{_ROW: part.cells.index}).set_axis(days))
    joined = pd.concat(blocks, axis=1, sort=True)
    rows = joined[_ROW].bfill(axis=1).iloc[:, 0].convert_dtypes()
    merged = (
        joined.drop(columns=_ROW)
        .rename_axis(date)
        .reset_index()
        .set_axis(pd.Index(rows).rename(None))
    )
    merged.attrs = cells.attrs
    table.note(
        f"it has {len(blocks)} columns of dates, and each was taken for the series to its right"
    )
    return replace(table, cells=merged)
