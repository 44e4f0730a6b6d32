"""Yield curves: one row a day, one column a maturity."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpfin_torch.data.reading import Source, Table, Unit
from gpfin_torch.errors import require

_YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}
_MATURITY = re.compile(
    r"(?:dgs|gs|sveny)?(\d+(?:[.,]\d+)?)[\s_-]*(d|days?|w|wks?|weeks?|m|mos?|months?|y|yrs?|years?)?"
)


def maturity_of(header: str) -> float | None:
    """The years in a header such as `3 Mo`, `1.5 Month`, `10Y`, `DGS10` or `DGS3MO`."""
    text = header.strip().casefold()
    found = _MATURITY.fullmatch(text)
    if found is None or (
        found[2] is None and text[0].isdigit()
    ):  # A bare 6 could be months or years.
        return None
    return float(found[1].replace(",", ".")) * _YEARS[(found[2] or "y")[0]]


@dataclass(frozen=True, eq=False)
class YieldCurves:
    """Yields in percent, oldest first.

    Attributes:
        yields: `days x maturities` under the file's headers, shortest first, NaN where missing.
        maturities: Each column's years.
        others: The further columns that were asked for.
        notes: What was left out.
    """

    yields: pd.DataFrame
    maturities: pd.Series
    others: pd.DataFrame
    notes: tuple[str, ...] = ()

    def column(self, name: str, key: str) -> str:
        """The header of a maturity, however that is written."""
        found = self.maturities.index[
            (self.maturities.index == name) | np.isclose(self.maturities, maturity_of(name) or -1)
        ]
        require(
            len(found),
            f"{key}: there is no maturity '{name}'. There are: {', '.join(self.yields)}.",
        )
        return found[0]


@dataclass(frozen=True)
class YieldData(Source):
    """A wide table of yields. Its maturities are read from its headers.

    Args:
        date: The column of days.
        unit: That of the yields.
        maturities: Columns and their years, where the headers do not say.
    """

    date: str = "Date"
    unit: Unit = "percent"
    maturities: dict[str, float] | None = None

    def load(
        self, frame: pd.DataFrame | None = None, others: list[str] | None = None
    ) -> YieldCurves:
        """Check `frame`, or else the file at `path`. `others` names more columns to read."""
        table = self.read(frame, text=[self.date, "observation_date"])
        dates = table.dates(date_column(table, self.date))
        for at in np.flatnonzero(dates.duplicated())[:1]:
            table.fail(at, f"{dates[at]:%Y-%m-%d} appears twice. Keep one row.")
        years = (
            pd.Series(
                self.maturities or {name: maturity_of(name) or np.nan for name in table.columns},
                dtype=float,
            )
            .dropna()
            .sort_values()
        )
        require(
            len(years) and years.is_unique and (years > 0).all(),
            f"{table.name} needs one column for each maturity, headed like '3 Mo' or "
            "'DGS10', or listed "
            f"in data.maturities. It has: {', '.join(table.columns[:30])}.",
        )
        yields = pd.DataFrame(
            {name: table.numbers(name, "maturities", self.unit) for name in years.index}, dates
        )
        yields *= 100 if self.unit == "decimal" else 1
        extra = [name for name in others or () if name not in yields and maturity_of(name) is None]
        further = pd.DataFrame({name: table.numbers(name, "path") for name in extra}, dates)
        unread = [name for name in table.columns[1:] if name not in (*yields, *extra, self.date)]
        if unread:
            table.note(f"columns that name no maturity were not used: {', '.join(unread)}")
        quoted = yields.notna().any(axis=1)
        if not quoted.all():
            table.note(f"{(~quoted).sum():,} days without any yield were skipped")
        require(quoted.any(), f"{table.name} holds no yields.")
        require(
            not yields.abs().max(axis=None) < 0.2 or not yields.any(axis=None),
            f"{table.name}: no yield is above 0.2, which looks like decimals. Set data.unit "
            "to decimal.",
        )
        require(
            yields.abs().median(axis=None) < 100,
            f"{table.name}: the yields are over 100%. Check data.unit.",
        )
        return YieldCurves(
            yields[quoted].sort_index(), years, further[quoted].sort_index(), tuple(table.notes)
        )


def nelson_siegel_loadings(maturities: np.ndarray, decay: np.ndarray | float) -> np.ndarray:
    """`... x maturities x 3`: level, slope and curvature."""
    scaled = maturities / np.asarray(decay)[..., None]
    slope = -np.expm1(-scaled) / scaled
    return np.stack([np.ones_like(slope), slope, slope - np.exp(-scaled)], axis=-1)


def date_column(table: Table, name: str) -> str:
    """The named column, or FRED's if the table has only that."""
    return "observation_date" if table.has("observation_date") and not table.has(name) else name
