"""Price series, checked."""

import importlib
import re
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from gpfin_torch.data import price_checks
from gpfin_torch.data.calendar import frequency_of, parse_day
from gpfin_torch.data.reading import Source, Table, Unit
from gpfin_torch.data.reading.blocks import on_one_calendar
from gpfin_torch.data.reading.folders import FILE_COLUMN
from gpfin_torch.data.reading.layout import simplified
from gpfin_torch.errors import require

Bundled = Literal["sp500", "nasdaq", "wti"]

_BUNDLED_COLUMNS = {"sp500": "Close", "nasdaq": "Close", "wti": "DCOILWTICO"}
_CLOSES = ("Close", "Close/Last", "Last", "Last Price", "PX_LAST", "Settle", "Price", "Adj Close")
_NO_PRICE = re.compile(
    r"(.*[\W_])?(volume|open.?interest|openint|turnover|dividends?|stock.splits)([\W_].*)?|vol\.",
    re.IGNORECASE,
)
_CRSP_PRICES = ("prc", "dlyprc", "mthprc")


@dataclass(frozen=True, eq=False)
class Prices:
    """Positive prices by name, each oldest first on its own trading days.

    Attributes:
        notes: What was left out or warned of.
        variances: For the series that have a range or a realised variance, that of each day's return.
    """

    series: dict[str, pd.Series]
    notes: tuple[str, ...] = ()
    variances: dict[str, pd.Series] = field(default_factory=dict)


@dataclass(frozen=True)
class PriceData(Source):
    """A table of prices, and what its columns mean.

    Args:
        date: The column of days.
        close: The column of prices, or one for each series. `None` is every column of prices.
        series: In a long table, the column that names each row's series.
        returns: Whether the columns hold simple returns in place of prices.
        bundled: The real series from the `arch` package to use while `path` is not set.
        end: Ignore the days after this one.
        start: Ignore the days before this one.
        unit: That of the returns. Unless it is set they are decimals, and wild ones get a warning.
        splits: For a series, the days of unadjusted splits, each with the new shares for one old.
        drop_padding: Whether a series ends where it last moved.
        high: The column of each day's high, or one for each series.
        low: Likewise, of its low.
        realised_variance: Likewise, of the variance of that day's decimal return.

    Examples:
        >>> closes = pd.Series([10.0, 10.2, 10.1], pd.bdate_range("2024-01-01", periods=3), name="A")
        >>> PriceData().load(closes).series["A"].tolist()
        [10.0, 10.2, 10.1]
    """

    date: str = "Date"
    close: str | list[str] | None = "Close"
    series: str | None = None
    returns: bool = False
    bundled: list[Bundled] = field(default_factory=list)
    end: str | None = None
    start: str | None = None
    unit: Unit | None = None
    splits: dict[str, dict[str, float]] | None = None
    drop_padding: bool = False
    high: str | list[str] | None = None
    low: str | list[str] | None = None
    realised_variance: str | list[str] | None = None

    def __post_init__(self) -> None:
        require((self.high is None) == (self.low is None), "Give both high and low, or neither.")
        require(
            not (self.high and self.realised_variance),
            "Give high and low, or realised_variance, not both.",
        )
        require(
            self.returns or self.unit is None,
            "unit is that of returns. Set returns to true, or give no unit.",
        )

    def load(self, frame: pd.DataFrame | pd.Series | None = None, key: str = "data") -> Prices:
        """Check `frame`, or else the file at `path`, or else the bundled series."""
        if isinstance(frame, pd.Series):
            name = "Close" if frame.name is None else str(frame.name)
            return replace(self, close=[name]).load(
                frame.rename_axis(self.date).to_frame(name), key
            )
        if frame is None and self.path is None:
            require(self.bundled, "data.path is not set. Name a file, or set data.bundled.")
            parts = [self._bundled(name) for name in self.bundled]
            return Prices(
                {name: own for each in parts for name, own in each.series.items()},
                tuple(note for each in parts for note in each.notes),
                {name: own for each in parts for name, own in each.variances.items()},
            )
        table = self.read(
            frame, key=key, text=[self.date, self.series], numbers=_listed(self.close)
        )
        if self.series is None and table.has(FILE_COLUMN) and frame is None:
            return replace(self, series=FILE_COLUMN)._from_table(table.distinct(self.date))
        return self._from_table(
            (table if self.series else on_one_calendar(table, self.date)).distinct(self.date)
        )

    def ranges(self, table: Table) -> list[tuple[str, ...]]:
        """The headers of each series' high and low."""
        sides = (
            [table.header(name, setting) for name in self._named(table, setting)]
            for setting in ("high", "low")
        )
        return list(zip(*sides, strict=False))

    def _named(self, table: Table, setting: str) -> list[str]:
        given = getattr(self, setting)
        return _by_ticker(table, given) if isinstance(given, str) else given or []

    def _bundled(self, name: Bundled) -> Prices:
        frame = (
            importlib.import_module(f"arch.data.{name}")
            .load()
            .rename(columns={_BUNDLED_COLUMNS[name]: name})
        )
        ranged = self.high is not None and "High" in frame
        plain = PriceData(
            close=name,
            end=self.end,
            start=self.start,
            trust=[name],
            high="High" if ranged else None,
            low="Low" if ranged else None,
        )
        require(
            not self.realised_variance,
            "The bundled series have no realised_variance. Set data.path.",
        )
        found = plain.load(frame.rename_axis("Date"))
        lacking = [f"{name} has no highs and lows, so its models see only its closes."] * bool(
            self.high and not ranged
        )
        return replace(found, notes=(*found.notes, *lacking))

    def _price_columns(self, table: Table) -> list[str]:
        if isinstance(self.close, list):
            return self.close
        # Beside opens and volumes, only the closes are prices. yfinance has one for each ticker.
        beside = any(
            re.fullmatch(r"(px_)?(open|high)", each, re.IGNORECASE)
            or (each.casefold().startswith(("open", "high")) and table.has(f"close{each[4:]}"))
            for each in table.columns
        )
        close = self.close or next(filter(table.has, _CLOSES), "Close")
        if self.close is not None or beside:
            return _by_ticker(table, close)
        extra = [
            each
            for names in (self.high, self.low, self.realised_variance)
            for each in _listed(names)
        ]
        columns = table.others(self.date, self.series, *extra)
        if dropped := [each for each in columns if _NO_PRICE.fullmatch(each)]:
            table.note(f"columns that are no prices were not used: {', '.join(dropped)}")
        return [each for each in columns if each not in dropped]

    def _from_table(self, table: Table) -> Prices:
        dates, columns = table.dates(self.date), self._price_columns(table)
        require(columns, "data.close is empty. Name a column of prices.")
        first, last = (
            day and parse_day(day, f"{table.key}.{key}")
            for key, day in (("start", self.start), ("end", self.end))
        )
        if self.series is None:
            parts = {column: (at, np.arange(len(dates))) for at, column in enumerate(columns)}
        else:
            require(len(columns) == 1, "With data.series, data.close must be a single column.")
            labels = table.labels(self.series, "series")
            parts = {name: (0, rows) for name, rows in labels.groupby(labels).indices.items()}
        for name in self.splits or ():
            require(
                name in parts,
                f"{table.key}.splits: there is no series '{name}'. There are: "
                f"{', '.join(list(parts)[:30])}.",
            )
        values = [self._values(table, column) for column in columns]
        measured, series, variances = self._variances(table, len(columns)), {}, {}
        for name, (at, rows) in parts.items():
            given = pd.Series(values[at][rows], dates[rows])
            if self.returns:
                prices = price_checks.compounded(table, name, rows, given, self.unit, len(parts))
            else:
                prices = price_checks.checked_prices(table, name, rows, given)
            prices = self._mended(name, prices, table.key).loc[first:last]
            series[name] = prices.dropna()
            price_checks.warn_of_glitches(
                table, name, prices, pd.Series(rows, dates[rows]), returns=self.returns
            )
            if skipped := int(prices.loc[prices.first_valid_index() :].isna().sum()):
                table.notes.append(f"{name}: {skipped:,} days without a price were skipped.")
            if (frequency := frequency_of(series[name].index)) != "daily":
                table.note(
                    f"{name if len(parts) == 1 else 'a series'} is {frequency}, and a study's "
                    "days are its rows"
                )
            if measured:
                variances[name] = pd.Series(measured[at][rows], dates[rows]).reindex(
                    series[name].index
                )
                price_checks.check_variance(
                    table,
                    name,
                    variances[name],
                    prices,
                    "high" if self.high else "realised_variance",
                )
        unadjusted = table.has("Adj Close") and [each.casefold() for each in columns] == ["close"]
        advice = (
            "The file also has 'Adj Close'. Set data.close to it to count dividends and splits."
        )
        return Prices(series, (*table.notes, *[advice] * unadjusted), variances)

    def _values(self, table: Table, column: str) -> np.ndarray:
        values = table.numbers(column, "close", self.unit or "decimal")
        if simplified(column) in _CRSP_PRICES and not self.returns and (values <= 0).any():
            table.note(
                f"in '{column}', a minus sign was taken for CRSP's mark of a midpoint, and 0 for "
                "no price"
            )
            return np.where(values == 0, np.nan, np.abs(values))
        return values

    def _variances(self, table: Table, count: int) -> list[np.ndarray]:
        def columns(setting: str) -> list[np.ndarray]:
            names = self._named(table, setting)
            require(
                len(names) == count,
                f"{table.key}.{setting} must name a column for each of the {count} series, in "
                "their order.",
            )
            return [table.numbers(name, setting) for name in names]

        if self.high is not None:
            rows = np.arange(len(table.cells))
            return [
                price_checks.range_variance(table, rows, *pair)
                for pair in zip(columns("high"), columns("low"), strict=True)
            ]
        found = [] if self.realised_variance is None else columns("realised_variance")
        for values in found:
            for at in np.flatnonzero(values < 0)[:1]:
                table.fail(
                    at,
                    f"the realised_variance is {values[at]:g}, and cannot be negative. Correct "
                    f"it, or list it in {table.key}.missing.",
                )
        return [np.where(each > 0, each, np.nan) for each in found]

    def _mended(self, name: str, prices: pd.Series, key: str) -> pd.Series:
        for day, ratio in (self.splits or {}).get(name, {}).items():
            require(
                ratio > 0,
                f"{key}.splits: the ratio of {day} is {ratio}. Give the new shares for one old.",
            )
            # Later prices are raised, so that no earlier one depends on a later split.
            prices = prices.mask(prices.index >= parse_day(day, f"{key}.splits"), prices * ratio)
        moves = prices.dropna().diff()
        return (
            prices.loc[: moves[moves != 0].index[-1]]
            if self.drop_padding and len(moves)
            else prices
        )


def _listed(names: str | list[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else names or []


def _by_ticker(table: Table, name: str) -> list[str]:
    """The column of that name, or else those such as `Close AAPL`."""
    found = [each for each in table.columns if each.casefold().startswith(f"{name.casefold()} ")]
    return [name] if table.has(name) or not found else found
