"""Monthly factor returns, such as those of Kenneth French's library."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from gpfin_torch.data.price_checks import refuse_levels
from gpfin_torch.data.reading import Source, Table, Unit
from gpfin_torch.data.reading.layout import simplified
from gpfin_torch.errors import require

# Factors move about 0.02 in a typical month, or 2 in percent.
_TYPICAL_EDGE = 0.2


@dataclass(frozen=True)
class FactorData(Source):
    """Tables with one row a month and one column a factor. `RF` is the cash rate, and no factor.

    Args:
        path: One file, or several whose columns are joined.
        date: The column of months. If there is none of that name, an unnamed first column.
        unit: That of the returns. French's are in percent.
        columns: The factors to use. By default all.
        market: The CAPM's factor. By default `Mkt-RF`, or a column of a like name.
    """

    path: Path | list[Path] | None = None  # type: ignore[assignment]
    date: str = "date"
    unit: Unit = "decimal"
    columns: list[str] | None = None
    market: str | None = None

    def load(self, frame: pd.DataFrame | None = None) -> tuple[pd.DataFrame, list[str]]:
        """The returns as decimals by month, and notes on what was left out."""
        paths = self.path if isinstance(self.path, list) and frame is None else [self.path]
        tables = [
            replace(self, path=path).read(frame, key="factors", text=[self.date]) for path in paths
        ]
        factors = pd.concat(map(self._returns, tables), axis=1).sort_index()
        twice = ", ".join(factors.columns[factors.columns.duplicated()])
        require(
            not twice,
            f"factors: two files have {twice}. Choose with factors.columns, or drop a file.",
        )
        for name in [*(self.columns or ()), *filter(None, [self.market])]:
            require(
                name in factors, f"factors: there is no '{name}'. There are: {', '.join(factors)}."
            )
        return factors, [note for table in tables for note in table.notes]

    def _returns(self, table: Table) -> pd.DataFrame:
        table = table.distinct(self.date)
        months = table.dates(self.date).to_period("M")
        for at in np.flatnonzero(months.duplicated())[:1]:
            table.fail(at, f"{months[at]} appears twice. Give monthly returns, one row a month.")
        names = [name for name in table.others(self.date) if simplified(name) != "rf"]
        chosen = [name for name in names if self.columns is None or name in self.columns]
        values = pd.DataFrame(
            {name: table.numbers(name, "columns", self.unit, (-99.99, -999)) for name in chosen},
            months,
        )
        for name, own in values.items():
            refuse_levels(table, name, own.dropna().to_numpy(), self.unit, "Give returns.")
            table.warn_of_outlier(name, own.to_numpy())
        if len(chosen):
            typical = values.abs().median(axis=None)
            looks = "percent" if typical > _TYPICAL_EDGE else "decimal"
            said = f"a typical return is {typical:.3g}, which does not look like {self.unit}."
            require(
                looks == "decimal" or self.unit == "percent",
                f"{table.name}: {said} Set factors.unit to percent.",
            )
            if looks != self.unit:
                table.warn("unit", chosen[0], None, f"{said} Check factors.unit.")
        return values / 100 if self.unit == "percent" else values
