"""WRDS exports of CRSP's monthly stock file, in the legacy layout and the current one."""

from dataclasses import replace

import numpy as np

from gpfin_torch.data.reading import Table, Unit

# CRSP gives the reason for a missing return as a letter, or as a number below −1.
CODES: tuple[float | str, ...] = (
    *"ABCDEPST",
    *(f".{code}" for code in "ABCDEPST"),
    -44,
    -55,
    -66,
    -77,
    -88,
    -99,
)

RETURNS = ("ret", "retx", "mthret", "mthretx")
# These describe their own month, so none is a characteristic by default, or can be called lagged.
OUTCOMES = (*RETURNS, "dlret", "dlretx", "dlstcd", "vwretd", "vwretx", "ewretd", "ewretx", "sprtrn")
MONTH_ENDS = ("prc", "mthprc", "mthcap", "market_cap")
_DISTRIBUTIONS = ("dis", "div", "fac", "dclr", "rcrd", "pay", "acperm", "accomp")


def is_crsp(table: Table, returns: str) -> bool:
    """Whether the table is an export of CRSP, and `returns` one of its columns."""
    return table.has("permno") and table.has(returns) and returns.casefold() in RETURNS


def cleaned_crsp(table: Table, returns: str, unit: Unit) -> Table:
    """The export with codes as missing values, delisting returns included, and a `market_cap`.

    The current layout (`MthRet`) includes delisting returns already. A negative price is the
    average of bid and ask. Rows repeated for each of a month's distributions are merged.
    """
    header = table.header(returns, "returns")
    whole = 100 if unit == "percent" else 1
    codes = CODES if unit == "decimal" else tuple(code for code in CODES if isinstance(code, str))
    values = table.numbers(returns, "returns", unit, codes)
    if table.has(f"dl{returns}"):
        delisting = table.numbers(f"dl{returns}", "returns", unit, codes)
        known, before = np.isfinite(delisting), np.nan_to_num(values)
        values = np.where(known, before + delisting + before * delisting / whole, values)
        table.note(f"{known.sum():,} delisting returns were compounded with their month's return")
    columns = {header: values}
    for price in filter(table.has, ("prc", "mthprc")):
        size = np.abs(table.numbers(price, "market_cap"))
        size = columns[table.header(price, "market_cap")] = np.where(size > 0, size, np.nan)
        if table.has("shrout") and not table.has("market_cap"):
            columns["market_cap"] = size * table.numbers("shrout", "market_cap")
    cells = table.cells.assign(**columns)
    same = [name for name in cells.columns if not name.casefold().startswith(_DISTRIBUTIONS)]
    repeated = cells.duplicated(same)
    if repeated.any():
        table.note(f"{repeated.sum():,} rows that repeat a stock's month and return were skipped")
    return replace(table, cells=cells[~repeated])
