"""From prices to risk forecasts and their backtests."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from experiments.report import Report
from experiments.studies.risk import scoring
from experiments.studies.risk.report import risk_report
from experiments.study import Need, Result, Study, check_names, fit_record, fits_in
from gpfin_torch.data import PriceData, Prices, VaRData, WeightData
from gpfin_torch.data.calendar import frequency_of, parse_day
from gpfin_torch.errors import InputError, require
from gpfin_torch.evaluation import Backtest
from gpfin_torch.forecasters import risk
from gpfin_torch.forecasters.risk.model import takes
from gpfin_torch.forecasters.risk.walk import Subject, check_levels, first_origins, outcomes
from gpfin_torch.tasks import Executor

PORTFOLIO = "portfolio"

_ON_A_CPU = (
    risk.HistoricalSimulation,
    risk.FilteredSimulation,
    risk.Garch,
    risk.GarchX,
    risk.Caviar,
)


@dataclass(frozen=True, eq=False)
class Inputs(Prices):
    """The prices, their portfolio if there is one, and the user's own rows of the forecast table."""

    portfolio: risk.Portfolio | None = None
    forecasts: tuple[pd.DataFrame, ...] = ()


@dataclass(frozen=True, eq=False)
class RiskStudy(Study):
    """Forecast each day's VaR and ES, and backtest them.

    Args:
        data: The prices.
        days: How many of the last days to forecast. `null` is all that the history allows.
        test_start: The first day to forecast, in place of `days`.
        levels: Tail probabilities.
        models: By name. The first is compared with each of the others. By default all that apply.
        horizon: The days over which each return is compounded.
        portfolio: Weights on the series. Then their portfolio is forecast, and not each series.
        forecasts: Files of your own VaR, by name, to backtest and rank beside the models.
    """

    data: PriceData = field(default_factory=PriceData)
    days: int | None = 750
    test_start: str | None = None
    levels: list[float] = field(default_factory=lambda: [0.01, 0.025])
    models: dict[str, risk.RiskModel] | None = None
    horizon: int = 1
    portfolio: WeightData = field(default_factory=WeightData)
    forecasts: dict[str, VaRData] | None = None

    def __post_init__(self) -> None:
        check_levels(self.levels)
        check_names(self._named(), "models")
        require(self.days is None or self.days >= 0, f"days is {self.days}. Give 0 or more.")
        require(self.horizon > 0, f"horizon is {self.horizon}. Give 1 or more days.")
        require(
            self._models(),
            "None of the models applies: a horizon needs one that simulates paths, and GarchX "
            "needs data.high or data.realised_variance.",
        )
        require(
            not (self._has_portfolio() and self._measured()),
            "The assets' ranges and variances do not add up to a portfolio's. Leave out "
            "data.high, data.low and data.realised_variance.",
        )
        for name, source in (self.forecasts or {}).items():
            require(name not in self._named(), f"forecasts: the name '{name}' is taken by a model.")
            require(
                source.level in self.levels,
                f"forecasts.{name}.level is {source.level}. Add it to levels.",
            )

    @property
    def cpu_stages(self) -> list[str]:  # type: ignore[override]
        return [name for name, model in self._models().items() if type(model) in _ON_A_CPU]

    def load(self, seed: int) -> Inputs:
        prices, portfolio = self.data.load(), None
        notes = list(prices.notes)
        if self._has_portfolio():
            weights, own = self.portfolio.load()
            portfolio, notes = risk.Portfolio(prices.series, weights), notes + own
        subjects = _subjects(Inputs(prices.series, portfolio=portfolio))
        origins, theirs = first_origins(self._models(), subjects, self._days()), []
        for name, source in (self.forecasts or {}).items():
            series = source.series or next(iter(subjects))
            require(
                series in subjects and (source.series or len(subjects) == 1),
                f"Set forecasts.{name}.series to one of: {', '.join(subjects)}.",
            )
            found, own = source.load(key=f"forecasts.{name}")
            tested = outcomes(subjects[series], origins[series], self.horizon)
            theirs.append(_own_rows(name, source, found, tested).assign(series=series))
            notes += own
        if left_out := [
            name for name in self._named() if self.horizon > 1 and name not in self._models()
        ]:
            notes.append(
                f"These models forecast only one day, and were left out: {', '.join(left_out)}."
            )
        return Inputs(prices.series, tuple(notes), prices.variances, portfolio, tuple(theirs))

    def need(self, data: Prices) -> Need:
        rows = max(getattr(model, "neighbours", 0) for model in self._models().values())
        return Need.of_fits(rows, "Lower the models' neighbours.")

    def stages(self) -> list[str]:
        return list(self._models())

    def run(self, data: Prices, executor: Executor, seed: int) -> Result:
        subjects = _subjects(data)
        table = risk.forecast_risk(
            self._models(),
            subjects,
            self._days(),
            self.levels,
            executor=executor,
            variances=data.variances,
            horizon=self.horizon,
        )
        record = fit_record(fits_in(table)) | {"notes": list(data.notes)}
        table = pd.concat(
            [table.drop(columns=["converged", "jitter"]), *getattr(data, "forecasts", ())],
            ignore_index=True,
        )
        scores, windows = scoring.backtests(table.dropna(subset="realised"), self.horizon)
        tables = {"forecasts": table, "windows": windows}
        if isinstance(portfolio := subjects.get(PORTFOLIO), risk.Portfolio):
            tables["contributions"] = scoring.contributions(portfolio, table)
        frequencies = {
            name: frequency_of(each.days if isinstance(each, risk.Portfolio) else each.index)
            for name, each in subjects.items()
        }
        return Result(
            {"series": scores, "setting": {"horizon": self.horizon, "frequency": frequencies}},
            tables,
            record,
        )

    @classmethod
    def report(cls, result: Result) -> Report:
        return risk_report(result)

    def _days(self) -> int | pd.Timestamp | None:
        return self.days if self.test_start is None else parse_day(self.test_start, "test_start")

    def _has_portfolio(self) -> bool:
        return self.portfolio.path is not None or self.portfolio.weights is not None

    def _measured(self) -> bool:
        return bool(self.data.high or self.data.realised_variance)

    def _models(self) -> dict[str, risk.RiskModel]:
        return {
            name: model
            for name, model in self._named().items()
            if (self.horizon == 1 or takes(model.predict_block, "horizon"))
            and (self._measured() or not isinstance(model, risk.GarchX))
        }

    def _named(self) -> dict[str, risk.RiskModel]:
        if self.models is not None:
            return self.models
        return {
            "calibrated": risk.CalibratedGP(),
            "piecewise": risk.PiecewiseGP(),
            "historical": risk.HistoricalSimulation(),
            "filtered": risk.FilteredSimulation(),
            "garch_t": risk.Garch(),
            "gjr_skewt": risk.Garch(asymmetric=True, distribution="skewt"),
            "gjr_x": risk.GarchX(),
            "caviar": risk.Caviar(),
        }


def _subjects(data: Prices) -> dict[str, Subject]:
    portfolio = getattr(data, "portfolio", None)
    return {PORTFOLIO: portfolio} if portfolio else dict(data.series)


def _own_rows(
    name: str, source: VaRData, found: pd.DataFrame, tested: pd.DataFrame
) -> pd.DataFrame:
    """A user's forecasts of the tested days that their file spans."""
    key = f"forecasts.{name}"
    rows = tested[tested["target"].between(found.index[0], found.index[-1])].join(
        found, on="target"
    )
    scored = rows.dropna(subset="realised")
    require(
        len(scored),
        f"{key} runs from {found.index[0]:%Y-%m-%d} to {found.index[-1]:%Y-%m-%d}, which has no "
        "tested day. Change days or test_start.",
    )
    has_es = scored["es"].notna().any()
    for day in scored.loc[scored["var"].isna() | (scored["es"].isna() & has_es), "target"][:1]:
        raise InputError(
            f"{key} has no forecast for {day:%Y-%m-%d}. Fill it in: leaving days out could flatter it."
        )
    try:
        Backtest.of(
            scored["realised"], scored["var"], source.level, scored["es"] if has_es else None
        )
    except InputError as error:
        raise InputError(f"{key}: {error} Check {key}.unit.") from None
    return rows.dropna(subset="var").assign(model=name, level=source.level, mean=np.nan, std=np.nan)
