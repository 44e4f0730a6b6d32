"""From contracts to the comparison of models and the portfolio of spreads."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from experiments.report import Report
from experiments.studies.spreads import scoring
from experiments.studies.spreads.report import spread_report
from experiments.study import Need, Result, Study
from gpfin_torch.data import ContractData, ReleaseData, SimulatedFutures
from gpfin_torch.data.calendar import parse_day
from gpfin_torch.data.futures import SpreadYear, spread_years
from gpfin_torch.errors import caution, require
from gpfin_torch.forecasters import AR1, CurveForecaster, FunctionalGP, NoChange
from gpfin_torch.forecasters.spreads.walk import YearTask, spread_stage
from gpfin_torch.strategies import SpreadTrader
from gpfin_torch.tasks import Executor

_SLACK_DAYS = 7


@dataclass(frozen=True)
class Spread:
    """Short one delivery month and long a later one.

    Args:
        commodity: Its name in the data.
        short: The near leg's month, from 1 to 12.
        long: The far leg's, in the next year if it is not later in the same one.
        economic: Whether to use the commodity's economic series.
        first_year: The first to forecast. By default the fourth in the data.
        last_year: The last to forecast.
    """

    commodity: str
    short: int
    long: int
    economic: bool = False
    first_year: int | None = None
    last_year: int | None = None

    def __str__(self) -> str:
        return f"{self.commodity} {self.short}-{self.long}" + ", economic" * self.economic


@dataclass(frozen=True, eq=False)
class Inputs:
    """The tasks of each stage, and notes on the data."""

    cases: dict[str, list[scoring.Case]]
    notes: list[str]


@dataclass(frozen=True, eq=False)
class SpreadStudy(Study):
    """Compare forecasters on some spreads, and trade a portfolio with the first of them.

    Args:
        data: The contracts.
        economic: The economic series.
        simulate: The market to simulate while `data.path` is not set.
        comparisons: The spreads of Table 1.
        portfolio: The spreads to trade.
        models: By name. By default the paper's six, and `no_change`.
        fit_rows: For the default models, the rows on which hyperparameters are learned.
        rows: For the default models, the rows that are conditioned on.
        history_days: How long before expiry each year starts.
        first_origin_days: How long before expiry its first forecast is made.
        origin_every_days: The days between forecasts.
        trader: The trading rules.
        first_training_year: Earlier years are not learned from.
        periods: The first and last day of each further column of Table 2.
        select: Also judge, after `select_until`, the so many spreads that did best until then.
        select_until: A day.
    """

    data: ContractData = field(default_factory=ContractData)
    economic: ReleaseData = field(default_factory=ReleaseData)
    simulate: SimulatedFutures | None = None
    comparisons: list[Spread] = field(default_factory=list)
    portfolio: list[Spread] = field(default_factory=list)
    models: dict[str, CurveForecaster] | None = None
    fit_rows: int = 500
    rows: int = 2250
    history_days: int = 250
    first_origin_days: int = 200
    origin_every_days: int = 25
    trader: SpreadTrader = field(default_factory=SpreadTrader)
    first_training_year: int | None = None
    periods: list[tuple[str, str]] = field(default_factory=list)
    select: int | None = None
    select_until: str | None = None

    def __post_init__(self) -> None:
        require(self.comparisons or self.portfolio, "Name a spread under comparisons or portfolio.")
        for key in ("comparisons", "portfolio"):
            names = list(map(str, getattr(self, key)))
            require(len(set(names)) == len(names), f"{key} names a spread twice.")
        require(self._models(True), "models is empty. Name at least one.")
        require(
            0 < self.origin_every_days <= self.first_origin_days < self.history_days,
            "Give origin_every_days <= first_origin_days < history_days, all positive.",
        )
        require(
            self.select is None or (self.select > 0 and self._until()),
            "select needs a positive number, and select_until.",
        )

        self._periods()

    def load(self, seed: int) -> Inputs:
        simulated = (
            self.simulate.generate(seed)
            if self.simulate and self.data.path is None
            else (None, None)
        )
        contracts, notes = self.data.load(simulated[0])
        releases, more = self.economic.load(simulated[1])
        cases: dict[str, list[scoring.Case]] = {stage: [] for stage in self.stages()}
        for stage in cases:
            for spread in getattr(self, stage):
                years, lacking = self._years(spread, contracts, releases)
                models = list(self._models(spread.economic).items())
                used = models[:1] if stage == "portfolio" else models
                cases[stage] += self._cases(spread, years, dict(used), lacking)
                notes += self._short_years(spread, years)
                if lacking:
                    listed = ", ".join(map(str, sorted(set(lacking))))
                    notes.append(
                        caution(f"{spread}: skipped for a missing leg or inputs: {listed}.")
                    )
        return Inputs(cases, list(dict.fromkeys(notes + more)))

    def need(self, data: Inputs) -> Need:
        fitting = Need.of_fits(self.fit_rows, "Lower fit_rows.")
        return max(fitting, Need(16.0 * self.rows**2, "Lower rows."))

    def stages(self) -> list[str]:
        return [stage for stage in ("comparisons", "portfolio") if getattr(self, stage)]

    def run(self, data: Inputs, executor: Executor, seed: int) -> Result:
        done = {}
        for stage, cases in data.cases.items():
            results = executor.run(spread_stage(stage, [case.task for case in cases], seed))
            done[stage] = list(zip(cases, results, strict=True))
        forecasts, record = scoring.forecast_table(done)
        setting = {"simulated": self.data.path is None, "cost_bp": self.trader.cost_bp}
        metrics: dict[str, Any] = {"setting": setting}
        tables = {"forecasts": forecasts, **scoring.example(next(iter(done.values())), self.trader)}
        if self.comparisons:
            metrics["comparisons"] = scoring.compare(forecasts[forecasts["compared"]], seed)
        if self.portfolio:
            tables |= scoring.trade(done["portfolio"], self.trader)
            metrics["portfolio"] = scoring.judge(
                tables["returns"], self._periods(), self.select, self._until()
            )
        return Result(metrics, tables, record | {"notes": data.notes})

    @classmethod
    def report(cls, result: Result) -> Report:
        return spread_report(result)

    def _years(
        self, spread: Spread, contracts: pd.DataFrame, releases: dict[str, pd.DataFrame]
    ) -> tuple[list[SpreadYear], list[int]]:
        require(
            not spread.economic or spread.commodity in releases,
            f"{spread}: economic.path has no series for it. It has: {', '.join(releases) or 'none'}.",
        )
        figures = releases[spread.commodity] if spread.economic else None
        years, lacking = spread_years(
            contracts, spread.commodity, spread.short, spread.long, figures, self.history_days
        )
        # Every model learns from the same years, or the inputs' worth would be confounded.
        usable = [year for year in years if year.curve.inputs.notna().all(axis=1).any()]
        first = self.first_training_year or 0
        return [year for year in usable if year.curve.index >= first], lacking

    def _short_years(self, spread: Spread, years: list[SpreadYear]) -> list[str]:
        late = [year for year in years if -year.curve.times[0] < self.history_days - _SLACK_DAYS]
        early = [year for year in years if -year.curve.times[-1] > self.trader.cutoff_days]
        found = {
            f"starting over {_SLACK_DAYS} days late, and measured from there": late,
            "ending before the cut-off, so that a trade may stay open": early,
        }
        return [
            f"{spread}: years {what}: {', '.join(f'{year.curve.index:g}' for year in own)}."
            for what, own in found.items()
            if own
        ]

    def _periods(self) -> list[list[pd.Timestamp]]:
        return [[parse_day(day, "periods") for day in period] for period in self.periods]

    def _until(self) -> pd.Timestamp | None:
        return None if self.select_until is None else parse_day(self.select_until, "select_until")

    def _cases(
        self,
        spread: Spread,
        years: list[SpreadYear],
        models: dict[str, CurveForecaster],
        skipped: list[int],
    ) -> list[scoring.Case]:
        cases = []
        for year in years[1 if spread.first_year else 3 :]:
            if not (spread.first_year or 0) <= year.curve.index <= (spread.last_year or 9999):
                continue
            for name, model in models.items():
                task = YearTask.of(
                    model, years, year, self.first_origin_days, self.origin_every_days
                )
                if len(task.origins):
                    cases.append(scoring.Case(str(spread), name, year, task))
                else:
                    skipped.append(int(year.curve.index))
        have = ", ".join(f"{year.curve.index:g}" for year in years) or "none"
        require(
            cases, f"{spread} has no year to forecast, with years before it. Its years are: {have}."
        )
        return cases

    def _models(self, economic: bool) -> dict[str, CurveForecaster]:
        if self.models is not None:
            return self.models
        sizes: dict[str, Any] = {"fit_rows": self.fit_rows, "rows": self.rows}
        models: dict[str, CurveForecaster] = (
            {"aug_rq_all": FunctionalGP("all", **sizes)} if economic else {}
        )
        return models | {
            "aug_rq_less": FunctionalGP("prices", **sizes),
            "aug_rq_none": FunctionalGP("none", **sizes),
            "linear": FunctionalGP("all", kernel="linear", **sizes),
            "ar1": AR1(),
            "std_rq": FunctionalGP("none", augmented=False, **sizes),
            "no_change": NoChange(),
        }
