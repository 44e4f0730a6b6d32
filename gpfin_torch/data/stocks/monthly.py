"""Series with one value a month: macro predictors, the risk-free rate and a benchmark."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gpfin_torch.data.reading import Source, Table, Unit
from gpfin_torch.data.stocks.returns import read_rates, read_returns
from gpfin_torch.errors import require

_WELCH_GOYAL: dict[str, tuple[tuple[str, ...], Callable[..., np.ndarray]]] = {
    "dp": (("D12", "Index"), lambda dividends, price: np.log(dividends / price)),
    "ep": (("E12", "Index"), lambda earnings, price: np.log(earnings / price)),
    "bm": (("b/m",), lambda ratio: ratio),
    "tms": (("lty", "tbl"), np.subtract),
    "dfy": (("BAA", "AAA"), np.subtract),
    "sp500_excess": (("CRSP_SPvw", "Rfree"), np.subtract),
    "sp500_price_excess": (("CRSP_SPvwx", "Rfree"), np.subtract),
}


@dataclass(frozen=True, eq=False)
class MonthlySeries:
    """Checked series, indexed by month.

    Attributes:
        macro: What was public at each month's end, standardised by its own past.
        risk_free: The rate earned over each month.
        benchmark: The benchmark's simple excess return over each month.
        notes: What the reader skipped.
    """

    macro: pd.DataFrame | None = None
    risk_free: pd.Series | None = None
    benchmark: pd.Series | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class MonthlyData(Source):
    """A table with one row a month, and what its columns mean.

    With Welch and Goyal's columns, `dp`, `ep`, `bm`, `tms`, `dfy`, `sp500_excess` and, without
    dividends, `sp500_price_excess` can be named.

    Args:
        date: The column of months.
        macro: Columns m for the features c ⊗ (1, m).
        macro_lag: Months from the end of a row's month until its macro values are public.
        risk_free: A column of rates per month, to subtract from the stocks' returns.
        benchmark: A column of simple excess returns, to show beside the portfolios.
        unit: The unit of the rate and the benchmark.
    """

    date: str = "date"
    macro: list[str] | None = None
    macro_lag: int = 1
    risk_free: str | None = None
    benchmark: str | None = None
    unit: Unit = "decimal"

    def __post_init__(self) -> None:
        require(self.macro_lag >= 0, f"macro_lag is {self.macro_lag}. Give 0 or more months.")

    def load(self, frame: pd.DataFrame | None = None) -> MonthlySeries:
        """Check `frame`, or else the file at `path`."""
        wanted = [*(self.macro or ()), self.risk_free, self.benchmark]
        if frame is None and self.path is None and not any(wanted):
            return MonthlySeries()
        table = self.read(frame, key="monthly", text=[self.date], numbers=wanted)
        table = table.distinct(self.date)
        months = table.dates(self.date).to_period("M")
        for position in np.flatnonzero(months.duplicated())[:1]:
            table.fail(position, f"{months[position]} appears twice. Keep one row a month.")
        table = _with_welch_goyal(table, wanted)

        macro = risk_free = benchmark = None
        if self.macro:
            columns = {name: table.numbers(name, "macro") for name in self.macro}
            for name, values in columns.items():
                table.warn_of_outlier(name, values)
            macro = _standardised(pd.DataFrame(columns, months).sort_index())
            macro.index += self.macro_lag
        if self.risk_free is not None:
            rates = read_rates(table, self.risk_free, self.unit)
            risk_free = pd.Series(rates, months).sort_index()
        if self.benchmark is not None:
            returns = read_returns(table, self.benchmark, "benchmark", self.unit)
            benchmark = pd.Series(returns, months, name=self.benchmark).sort_index()
        return MonthlySeries(macro, risk_free, benchmark, tuple(table.notes))


def _with_welch_goyal(table: Table, wanted: list[str | None]) -> Table:
    derived = {
        name: formula(*(table.numbers(column, "macro") for column in sources))
        for name, (sources, formula) in _WELCH_GOYAL.items()
        if name in wanted and not table.has(name) and all(map(table.has, sources))
    }
    return replace(table, cells=table.cells.assign(**derived))


def _standardised(series: pd.DataFrame) -> pd.DataFrame:
    """Each value against the mean and deviation of the values up to it; 0 while there is no spread."""
    past = series.expanding()
    spread = past.std()
    return ((series - past.mean()) / spread).where(spread > 0, 0.0).where(series.notna())
