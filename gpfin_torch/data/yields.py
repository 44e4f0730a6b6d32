"""Yield curves: one row a day, one column a maturity."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpfin_torch.data.reading import Source, Table, Unit
from gpfin_torch.data.reading.blocks import on_one_calendar
from gpfin_torch.data.reading.plausibility import hole
from gpfin_torch.errors import require

_YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}
_MATURITY = re.compile(
    r"(?:dgs|gs|sveny)?(\d+(?:[.,]\d+)?)[\s_-]*(d|days?|w|wks?|weeks?|m|mos?|months?|y|yrs?|years?)?"
)
_WITHIN = r"(?<![\d.])(\d+(?:\.\d+)?)[\s_-]*(weeks?|months?|mos?|m|years?|yrs?|y)(?![a-z])"
_LONG = "this is a long table. Pivot it to one row a day and one column a maturity."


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
        unit: That of the yields. Unless it is set they are in percent, and ones that could be
            decimals are refused.
        maturities: Columns and their years, where the headers do not say.
    """

    date: str = "Date"
    unit: Unit | None = None
    maturities: dict[str, float] | None = None

    def load(
        self, frame: pd.DataFrame | None = None, others: list[str] | None = None
    ) -> YieldCurves:
        """Check `frame`, or else the file at `path`. `others` names more columns to read."""
        table = self.read(frame, text=[self.date, "observation_date"])
        date = date_column(table, self.date)
        require(table.has(date) or not table.has("OBS_VALUE"), f"{table.name}: {_LONG}")
        table = on_one_calendar(table, date).distinct(date)
        dates = table.dates(date)
        for at in np.flatnonzero(dates.duplicated())[:1]:
            long = dates.duplicated(keep=False).mean() > 0.9 and not _maturities(table)
            table.fail(at, _LONG if long else f"{dates[at]:%Y-%m-%d} appears twice. Keep one row.")
        years = (
            pd.Series(
                self.maturities or _maturities(table),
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
            {
                name: table.numbers(name, "maturities", self.unit or "percent")
                for name in years.index
            },
            dates,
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
        _check_unit(table, yields, self.unit)
        rows = pd.Series(np.arange(len(dates)), dates)[quoted].sort_index()
        _warn_of_glitches(table, yields[quoted].sort_index(), rows, years)
        return YieldCurves(
            yields[quoted].sort_index(), years, further[quoted].sort_index(), tuple(table.notes)
        )


def _maturities(table: Table) -> dict[str, float]:
    """Those of the plain headers, or if there are none, of headers such as `BC_3MONTH`."""
    if plain := {name: years for name in table.columns if (years := maturity_of(name))}:
        return plain
    found = {}
    for name in table.columns:
        if fed := re.search(r"gfc([my])(\d\d)", name.casefold()):
            found[name] = int(fed[2]) * _YEARS[fed[1]]
        elif len(terms := re.findall(_WITHIN, name.casefold())) == 1:
            found[name] = float(terms[0][0]) * _YEARS[terms[0][1][0]]
    if found:
        taken = ", ".join(f"{name} {years:.4g}" for name, years in found.items())
        table.note(f"the maturities in years were taken as: {taken}")
    return found


def _check_unit(table: Table, yields: pd.DataFrame, unit: Unit | None) -> None:
    """The yields are in percent by now."""
    largest, typical = yields.abs().max(axis=None), yields.abs().median(axis=None)
    require(typical < 100, f"{table.name}: the yields are over 100%. Check data.unit.")
    # Where rates are this low in percent, the short end is near zero. A flat curve at 0.15 is 15%.
    flat = (yields.max(axis=1) < 1.5 * yields.min(axis=1)).mean() > 0.5
    suspect = 0 < largest < 0.2 or (0 < largest < 0.8 and flat)
    said = f"no yield is above {largest:.3g}, which looks like decimals, or like very low percent."
    require(
        unit or not suspect,
        f"{table.name}: {said} Set data.unit to decimal or to percent, whichever they are.",
    )
    if (unit == "percent" and suspect) or (unit is None and 0 < largest < 1):
        table.warn("unit", "unit", None, f"{said} They were read as percent. Check data.unit.")
    elif unit == "decimal" and typical > 30:
        table.warn(
            "unit",
            "unit",
            None,
            f"read as decimals, a typical yield is {typical:.0f}%. Check data.unit.",
        )


def _warn_of_glitches(
    table: Table, yields: pd.DataFrame, rows: pd.Series, years: pd.Series
) -> None:
    highest_shorter = yields.ffill(axis=1).cummax(axis=1).shift(axis=1)
    for name in yields:
        own = yields[name].dropna()
        moved = own.mask(own == 0)
        around = np.fmin(moved.ffill(), moved.bfill())
        zeros = (own == 0) & (
            (around > 1) | ((years[name] >= 2) & (highest_shorter[name][own.index] > 1))
        )
        for day in own.index[zeros][:1]:
            table.warn(
                "zero",
                name,
                rows[day],
                f"'{name}' is 0 on {zeros.sum():,} days amid far higher yields, first "
                f"{day:%Y-%m-%d}, as if 0 meant missing. Empty those cells, or if no zero is "
                "real, list 0 in data.missing.",
            )
        steps = own.diff().abs()
        for day in own.index[
            (steps > 2)
            & (own.abs() > 0)
            & (own.shift().abs() > 0)
            & ~(own / own.shift()).between(0.2, 5)
        ][:1]:
            table.warn(
                "tick",
                name,
                rows[day],
                f"'{name}' goes from {own.shift()[day]:g} to {own[day]:g} on {day:%Y-%m-%d}, like "
                "a bad tick or a change of unit. Correct it, or list it in data.missing.",
            )
    if after := hole(yields.index):
        days = yields.index[after - 1 : after + 1].strftime("%Y-%m-%d")
        table.warn(
            "hole",
            "date",
            rows.iloc[after],
            f"there are no yields between {days[0]} and {days[1]}, so that whole change counts as "
            "one day's. Fill the hole, or cut the file there.",
        )


def nelson_siegel_loadings(maturities: np.ndarray, decay: np.ndarray | float) -> np.ndarray:
    """`... x maturities x 3`: level, slope and curvature."""
    scaled = maturities / np.asarray(decay)[..., None]
    slope = -np.expm1(-scaled) / scaled
    return np.stack([np.ones_like(slope), slope, slope - np.exp(-scaled)], axis=-1)


def date_column(table: Table, name: str) -> str:
    """The named column, or FRED's if the table has only that."""
    return "observation_date" if table.has("observation_date") and not table.has(name) else name
