"""Daily opens and closes of several series."""

from dataclasses import dataclass

import pandas as pd

from gpfin_torch.data.price_checks import checked_prices, warn_of_glitches
from gpfin_torch.data.reading import Source
from gpfin_torch.errors import require


@dataclass(frozen=True, eq=False)
class OpenClose:
    """`days x series` prices on the days that all the series have, and what was left out."""

    opens: pd.DataFrame
    closes: pd.DataFrame
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class OpenCloseData(Source):
    """A long table of daily opens and closes, both adjusted for dividends and splits.

    Args:
        date: The column of days.
        series: The column of tickers.
        open: The column of opening prices.
        close: The column of closing prices.
    """

    date: str = "date"
    series: str = "ticker"
    open: str = "open"
    close: str = "close"

    def load(self, wanted: list[str], frame: pd.DataFrame | None = None) -> OpenClose:
        """The wanted series, from `frame` or else the file at `path`."""
        table = self.read(frame, text=[self.date, self.series], numbers=[self.open, self.close])
        table = table.distinct(self.date)
        dates, labels = table.dates(self.date), table.labels(self.series, "series")
        rows = labels.groupby(labels).indices
        for name in wanted:
            require(
                name in rows,
                f"{table.name} has no series '{name}'. It has: {', '.join(list(rows)[:60])}.",
            )
        sides = []
        for key in ("open", "close"):
            values = pd.Series(table.numbers(getattr(self, key), key), dates)
            sides.append(
                pd.DataFrame(
                    {
                        name: checked_prices(table, name, rows[name], values.iloc[rows[name]])
                        for name in wanted
                    }
                )
            )
        for name in wanted:
            warn_of_glitches(
                table, name, sides[1][name], pd.Series(rows[name], dates[rows[name]]), mend=False
            )
        whole = (sides[0] + sides[1]).notna().all(axis=1)
        if not whole.all():
            table.note(f"{(~whole).sum():,} days on which a series has no price were skipped")
        return OpenClose(sides[0][whole], sides[1][whole], tuple(table.notes))
