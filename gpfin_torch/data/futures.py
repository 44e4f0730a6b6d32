"""Futures contracts, economic releases, and the calendar spreads built from them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpfin_torch.data.curves import Curve
from gpfin_torch.data.reading import Source
from gpfin_torch.data.reading.plausibility import spikes
from gpfin_torch.errors import require

NEAREST = ("nearest_1", "nearest_2", "nearest_3")


@dataclass(frozen=True)
class ContractData(Source):
    """A long table with one row for each contract and day.

    Args:
        date: The column of days.
        commodity: The column of commodities' names.
        delivery: The column of delivery months, with their years.
        expiry: The column of each contract's last trading day.
        close: The column of prices, which may be zero or negative.
    """

    date: str = "date"
    commodity: str = "commodity"
    delivery: str = "delivery"
    expiry: str = "expiry"
    close: str = "close"

    def load(self, frame: pd.DataFrame | None = None) -> tuple[pd.DataFrame, list[str]]:
        """The checked table under the default names, and notes on what was left out."""
        table = self.read(
            frame,
            text=[self.date, self.commodity, self.delivery, self.expiry],
            numbers=[self.close],
        ).distinct(self.date)
        rows = pd.DataFrame(
            {
                "date": table.dates(self.date),
                "commodity": table.labels(self.commodity, "commodity").to_numpy(),
                "delivery": table.dates(self.delivery, "delivery").to_period("M"),
                "expiry": table.dates(self.expiry, "expiry"),
                "close": table.numbers(self.close, "close"),
            }
        )
        problems = {
            "appears twice on {date:%Y-%m-%d}. Keep one row": rows.duplicated(
                ["commodity", "delivery", "date"]
            ),
            "has a second expiry, {expiry:%Y-%m-%d}. Give it one": rows["expiry"]
            != rows.groupby(["commodity", "delivery"])["expiry"].transform("first"),
        }
        for problem, found in problems.items():
            for at in np.flatnonzero(found)[:1]:
                row = rows.iloc[at]
                table.fail(at, f"{row['commodity']} {row['delivery']} {problem.format(**row)}.")
        usable = rows["close"].notna() & (rows["date"] <= rows["expiry"])
        if not usable.all():
            table.note(f"{(~usable).sum():,} rows without a price, or after expiry, were skipped")
        closes = rows[usable].sort_values(["commodity", "delivery", "date"])["close"]
        for at in closes.index[spikes(closes.to_numpy(), 5)][:1]:
            table.warn(
                "tick",
                self.close,
                at,
                f"the close is {closes[at]:g}, far from the days around it. Correct it, or list "
                "it in data.missing.",
            )
        return rows[usable].sort_values(["commodity", "date", "expiry"]), table.notes


@dataclass(frozen=True)
class ReleaseData(Source):
    """Economic series, with one row for each commodity and release.

    Args:
        date: The column of the days on which the figures were published.
        commodity: The column of commodities' names.
        series: The columns to use. By default every other column of numbers.
    """

    date: str = "released"
    commodity: str = "commodity"
    series: list[str] | None = None

    def load(self, frame: pd.DataFrame | None = None) -> tuple[dict[str, pd.DataFrame], list[str]]:
        """Each commodity's figures by release date, and notes on what was left out."""
        if frame is None and self.path is None:
            return {}, []
        table = self.read(frame, key="economic", text=[self.date, self.commodity]).distinct(
            self.date
        )
        keys = pd.MultiIndex.from_arrays(
            [table.labels(self.commodity, "commodity"), table.dates(self.date)]
        )
        for at in np.flatnonzero(keys.duplicated())[:1]:
            table.fail(
                at, f"{keys[at][0]} has two releases on {keys[at][1]:%Y-%m-%d}. Keep one row."
            )
        names = self.series or table.others(self.date, self.commodity)
        figures = pd.DataFrame(
            {f"economic {name}": table.numbers(name, "series") for name in names}, keys
        ).sort_index()
        return {
            name: rows.droplevel(0).ffill() for name, rows in figures.groupby(level=0)
        }, table.notes


@dataclass(frozen=True, eq=False)
class SpreadYear:
    """One year of a spread.

    Attributes:
        curve: The long leg's price less the short leg's. Time is minus the days to `expiry`.
        expiry: That of the near leg.
        exposure: The two legs' absolute prices, added.
    """

    curve: Curve
    expiry: pd.Timestamp
    exposure: np.ndarray

    @property
    def dates(self) -> pd.DatetimeIndex:
        return self.curve.inputs.index


def spread_years(
    contracts: pd.DataFrame,
    commodity: str,
    short: int,
    long: int,
    releases: pd.DataFrame | None = None,
    days: int = 250,
) -> tuple[list[SpreadYear], list[int]]:
    """Each year of a calendar spread, and the years that lack a leg.

    Args:
        contracts: From `ContractData.load`.
        commodity: Its name there.
        short: The near leg's delivery month. The year is that leg's.
        long: The far leg's, in the next year if it is not later in the same one.
        releases: Economic series by release date. None is used before its release.
        days: How long before the near leg's expiry each year starts.
    """
    own = contracts[contracts["commodity"] == commodity]
    require(
        len(own),
        f"There is no commodity '{commodity}'. There are: "
        f"{', '.join(contracts['commodity'].unique())}.",
    )
    months = sorted(own["delivery"].dt.month.unique())
    for month in (short, long):
        require(
            month in months,
            f"{commodity} has no delivery month {month}. It has: {', '.join(map(str, months))}.",
        )
    prices = own.pivot(index="date", columns="delivery", values="close")
    order = own.assign(rank=own.groupby("date").cumcount())
    inputs = (
        order.pivot(index="date", columns="rank", values="close")
        .reindex(columns=range(3))
        .set_axis(NEAREST, axis=1)
    )
    if releases is not None:
        inputs = inputs.join(releases.reindex(inputs.index, method="ffill"))
    expiries, years, lacking = own.groupby("delivery")["expiry"].first(), [], []
    for year in range(own["delivery"].min().year, own["delivery"].max().year + 1):
        near = pd.Period(year=year, month=short, freq="M")
        far = near + ((long - short) % 12 or 12)
        legs = prices.reindex(columns=[near, far]).dropna()
        if len(legs):
            legs = legs[expiries[near] - pd.Timedelta(days=days) :]
        if len(legs) < 2:
            lacking += [year] if expiries.index.min() <= near <= expiries.index.max() else []
            continue
        times = (legs.index - expiries[near]).days.to_numpy(float)
        curve = Curve(year, times, (legs[far] - legs[near]).to_numpy(), inputs.loc[legs.index])
        years.append(SpreadYear(curve, expiries[near], legs.abs().sum(axis=1).to_numpy()))
    return years, lacking
