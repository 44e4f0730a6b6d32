"""What the columns of a table of stocks and months mean, and the checks on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gpfin_torch.data.price_checks import refuse_levels
from gpfin_torch.data.reading import Source, Table, Unit
from gpfin_torch.data.reading.blocks import on_one_calendar
from gpfin_torch.data.stocks import crsp
from gpfin_torch.data.stocks.grid import joined_rows, laid_out, warn_of_cap_spikes, warn_of_padding
from gpfin_torch.data.stocks.returns import read_rates, read_returns
from gpfin_torch.data.stocks.screens import Screen
from gpfin_torch.data.stocks.stock_table import Lag, StockTable, check_lag, delay
from gpfin_torch.errors import require


@dataclass(frozen=True)
class JoinedData(Source):
    """A second long table, of characteristics. Its rows are matched by stock and month.

    Args:
        date: The column of months.
        stock: The column of identifiers.
    """

    date: str = "date"
    stock: str = "stock"


@dataclass(frozen=True)
class StockData(Source):
    """A table of stocks and months, and what its columns mean.

    A lag is the number of months from the end of a row's month until the value is public:
    `monthly` is 1, `quarterly` 4 and `annual` 6. `lagged` marks a column that was known before
    its row's month began.

    Args:
        date: The column of months.
        stock: The column of identifiers. `None` means a wide table, with a column for each stock.
        returns: The column of simple returns over the row's month.
        unit: The unit of the returns and of the risk-free rate.
        risk_free: A column of rates per month. Without a rate, returns count as excess returns.
        market_cap: The column for value weights and size groups.
        market_cap_lag: Its lag.
        characteristics: Columns, or columns with their lags. By default all other numeric ones.
        exclude: Columns to leave out of that default.
        lag: The lag of the characteristics that have none of their own.
        join: Another file, to take the characteristics from.
        categorical: Characteristics whose numbers are only codes, such as an industry's. A column of
            words that is listed among the characteristics is a category anyway.

    Examples:
        >>> rows = {"date": ["2020-01", "2020-02"], "stock": "A", "return": [1.5, -2.0]}
        >>> StockData(unit="percent").load(pd.DataFrame(rows)).returns.tolist()
        [0.015, -0.02]
    """

    date: str = "date"
    stock: str | None = "stock"
    returns: str = "return"
    unit: Unit = "decimal"
    risk_free: str | None = None
    market_cap: str | None = None
    market_cap_lag: Lag = 0
    characteristics: list[str] | dict[str, Lag] | None = None
    exclude: list[str] | None = None
    lag: Lag = "monthly"
    join: JoinedData = JoinedData()
    categorical: list[str] | None = None

    def __post_init__(self) -> None:
        own = self.characteristics.values() if isinstance(self.characteristics, dict) else ()
        for lag in (self.lag, self.market_cap_lag, *own):
            check_lag(lag)

    def load(self, frame: pd.DataFrame | None = None, screens: Sequence[Screen] = ()) -> StockTable:
        """Check `frame`, or else the file at `path`, and keep the columns that `screens` need."""
        codes = self.categorical or ()
        table = self.read(
            frame, text=[self.date, self.stock, *codes], numbers=[self.returns, self.market_cap]
        )
        if self.stock is None:
            table = self._lengthened(table)
        if crsp.is_crsp(table, self.returns):
            table = crsp.cleaned_crsp(table, self.returns, self.unit)
        table, months, stocks, rows = grid = laid_out(table, self.date, self.stock or "stock")
        returns = read_returns(table, self.returns, "returns", self.unit)
        warn_of_padding(grid, self.returns, returns)
        rates = None if self.risk_free is None else read_rates(table, self.risk_free, self.unit)
        market_cap = None
        if self.market_cap is not None:
            require(
                table.has(self.market_cap),
                f"{table.name} has no column '{self.market_cap}'. Set data.market_cap to null, or to "
                f"one of: {', '.join(table.columns[:30])}.",
            )
            caps = table.numbers(self.market_cap, "market_cap")
            for position in np.flatnonzero(caps < 0)[:1]:
                table.fail(position, f"'{self.market_cap}' is negative. Give its absolute value.")
            warn_of_cap_spikes(grid, self.market_cap, caps)
            market_cap = (caps, self.market_cap_lag)

        source, own_rows = table, rows
        if self.join.path is not None:
            source = self.join.read(key="data.join", text=[self.join.date, self.join.stock, *codes])
            joined = laid_out(source, self.join.date, self.join.stock, gaps=True)
            source, own_rows = joined.table, joined_rows(joined, grid)
        lags = self.lags(source)
        monthly = [name for name, lag in lags.items() if lag not in ("quarterly", "annual")]
        if source is not table and monthly and (joined.rows >= 0).any(1).mean() < 0.6:
            source.warn(
                "lag",
                monthly[0],
                None,
                f"most months have no rows, so '{monthly[0]}' is mostly missing. Set data.lag to "
                "quarterly or annual, which carry a value forward.",
            )
        self._refuse_leaks(table, source, lags)
        labels: dict[str, np.ndarray] = {}

        def column(where: Table, name: str, setting: str) -> np.ndarray:
            listed = self.characteristics is not None or setting != "characteristics"
            if name not in codes and not (listed and where.is_text(name, setting)):
                return where.numbers(name, setting)
            values, labels[name] = where.categories(name, setting)
            return values

        characteristics = {
            name: (column(source, name, "characteristics"), lag) for name, lag in lags.items()
        }
        screened = {}
        for screen in screens:
            name = screen.column
            if name == "market_cap":
                require(
                    market_cap, "A screen on market_cap needs data.market_cap. Name its column."
                )
                continue
            where = table if table.has(name) else source
            require(
                where.has(name),
                f"screens: {table.name} has no column '{name}'. It has: "
                f"{', '.join(table.columns[:30])}.",
            )
            lag = self._screen_lag(screen)
            self._refuse_leaks(table, where, {name: lag})
            screened[name] = (column(where, name, "path"), lag, where is not table)
        notes = tuple(dict.fromkeys(table.notes + source.notes))
        return StockTable(
            months,
            stocks,
            rows,
            returns,
            rates,
            market_cap,
            characteristics,
            own_rows,
            notes,
            labels,
            screened,
        )

    def _lengthened(self, table: Table) -> Table:
        require(
            self.market_cap is None, "A wide table has only returns. Set data.market_cap to null."
        )
        table = on_one_calendar(table, self.date).distinct(self.date)
        dates = table.dates(self.date)
        stocks = table.others(self.date, self.risk_free, *self.exclude or ())
        require(stocks, f"{table.name} has no columns of returns.")
        values = np.column_stack([table.numbers(each, "returns", self.unit) for each in stocks])
        for name, own in zip(stocks, values.T, strict=True):
            if len(known := own[np.isfinite(own)]) >= 6:
                refuse_levels(
                    table,
                    name,
                    known,
                    self.unit,
                    "Give simple returns, or list the column in data.exclude.",
                )
        if all(each.startswith(f"{self.returns} ") for each in stocks):  # As `unstack` leaves them.
            stocks = [each.removeprefix(f"{self.returns} ") for each in stocks]
        rows, columns = np.nonzero(np.isfinite(values))
        cells = {
            self.date: dates[rows],
            "stock": np.array(stocks)[columns],
            self.returns: values[rows, columns],
        }
        if self.risk_free is not None:
            cells[self.risk_free] = table.numbers(self.risk_free, "risk_free", self.unit)[rows]
        return replace(
            table, cells=pd.DataFrame(cells).set_axis(table.cells.index[rows]), missing=()
        )

    def lags(self, table: Table) -> dict[str, Lag]:
        """The characteristics and their lags, in the table that holds them."""
        codes = dict.fromkeys(self.categorical or (), self.lag)
        if isinstance(self.characteristics, dict):
            return self.characteristics | {
                name: lag for name, lag in codes.items() if name not in self.characteristics
            }
        if self.characteristics is not None:
            return dict.fromkeys(self.characteristics, self.lag) | codes
        own = self if self.join.path is None else self.join
        taken = [own.date, own.stock or "stock", self.returns, self.risk_free]
        taken += crsp.OUTCOMES if table.has("permno") else ()
        excluded = [table.header(each, "exclude") for each in self.exclude or () if self.stock]
        return dict.fromkeys(table.others(*taken, *excluded, *codes), self.lag) | codes

    def _screen_lag(self, screen: Screen) -> Lag:
        if screen.lag is not None:
            return screen.lag
        if screen.column == self.market_cap:
            return self.market_cap_lag
        if screen.column in (self.characteristics or ()):
            return (
                self.characteristics[screen.column]
                if isinstance(self.characteristics, dict)
                else self.lag
            )
        return self.lag if delay(self.lag) > 1 else 0

    def _refuse_leaks(self, table: Table, source: Table, lags: dict[str, Lag]) -> None:
        def known_late(where: Table) -> set[str]:
            names = [self.returns]
            if crsp.is_crsp(where, self.returns):
                names += [*crsp.OUTCOMES, *crsp.MONTH_ENDS]
            return {where.header(name, "") for name in names if where.has(name)}

        lagged = {source.header(name, "characteristics") for name in lags if lags[name] == "lagged"}
        caps = {table.header(self.market_cap, "market_cap")} if self.market_cap else set()
        leaks = lagged & known_late(source)
        if self.market_cap_lag == "lagged":
            leaks |= caps & known_late(table)
        require(
            not leaks,
            f"'{', '.join(sorted(leaks))}' is declared lagged, but is known only at its month's "
            "end. Give it lag 0.",
        )
        require(
            source is not table or self.market_cap_lag == "lagged" or not caps & lagged,
            f"'{self.market_cap}' is lagged as a characteristic, but data.market_cap_lag is "
            f"{self.market_cap_lag}. Set that to lagged too, or give the column its own lag.",
        )
