"""From a panel to forecasts and portfolios."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from experiments.report import Report
from experiments.studies.ensemble import scoring
from experiments.studies.ensemble.report import ensemble_report
from experiments.study import Need, Result, Study, fit_record
from gpfin_torch.data import (
    AllStocks,
    MonthlyData,
    Panel,
    SimulatedStocks,
    StockData,
    Universe,
    prepare_panel,
)
from gpfin_torch.data.stocks.past_returns import Derived
from gpfin_torch.errors import require
from gpfin_torch.forecasters import (
    Baseline,
    Boosting,
    EnsembleForecast,
    EqualWeights,
    ExpertEnsemble,
    FittedEnsemble,
    MSEWeights,
    Ridge,
    WindowSelection,
    forecast_baselines,
)
from gpfin_torch.forecasters.stocks.window_selection import window_scores
from gpfin_torch.strategies import DecileBook, PortfolioRule
from gpfin_torch.tasks import Executor


@dataclass(frozen=True, eq=False)
class Inputs:
    """The prepared panel, the months to test, and what the results are compared with."""

    panel: Panel
    first: pd.Period
    last: pd.Period
    benchmark: pd.Series | None
    truth: pd.DataFrame | None


@dataclass(frozen=True, eq=False)
class EnsembleStudy(Study):
    """Forecast stock returns month by month, sort them into portfolios, and score both.

    Args:
        data: The panel's file and columns.
        simulate: The panel to simulate while `data.path` is not set.
        monthly: Macro series, the risk-free rate and a benchmark.
        target: Whether to forecast log or simple excess returns.
        derived: Characteristics to compute from past returns. By default all nine.
        universe: Which stocks to use each month.
        model: The ensemble.
        selection: Choose the model's window and weighting on a validation period.
        test_start: The first month to forecast. By default the earliest possible.
        test_end: The last month to forecast.
        baselines: Other models, by name. By default `ridge` and `boosting`.
        portfolios: Rules, by name. By default EW, VW, UW, PW and PUW.
        cost_bp: The cost of a trade, in basis points of its value.
        missing_return: The excess return of a holding that has none.
        size_group: How many stocks count as large, and as small. At most a third of a month's.
    """

    data: StockData = field(default_factory=StockData)
    simulate: SimulatedStocks | None = None
    monthly: MonthlyData = field(default_factory=MonthlyData)
    target: Literal["log", "simple"] = "log"
    derived: list[Derived] | None = None
    universe: Universe = field(default_factory=AllStocks)
    model: ExpertEnsemble = field(default_factory=ExpertEnsemble)
    selection: WindowSelection | None = None
    test_start: str | None = None
    test_end: str | None = None
    baselines: dict[str, Baseline] | None = None
    portfolios: dict[str, PortfolioRule] | None = None
    cost_bp: float = 10.0
    missing_return: float = 0.0
    size_group: int = 1000

    def __post_init__(self) -> None:
        require("ensemble" not in self._baselines(), "baselines: the name 'ensemble' is taken.")
        require(self.size_group > 0, f"size_group is {self.size_group}. Give 1 or more stocks.")
        taken = {"model", "series", "origin", "target", "decile"} & set(self.portfolios or ())
        require(not taken, f"portfolios: the name '{''.join(taken)}' is taken by a column.")
        self._book()

    def load(self, seed: int) -> Inputs:
        frame = truth = None
        if self.data.path is None and self.simulate is not None:
            frame, truth = self.simulate.generate(seed)
        monthly = self.monthly.load()
        panel = prepare_panel(
            self.data.load(frame),
            monthly,
            target=self.target,
            derived=self.derived,
            universe=self.universe,
            seed=seed,
        )
        first, last = self._period(panel)
        if monthly.benchmark is not None:
            scored = [each.month for each in panel.between(first, last) if each.observed.any()]
            lacking = [month for month in scored if pd.isna(monthly.benchmark.get(month))]
            require(not lacking, f"monthly.benchmark has no return for {min(lacking, default='')}.")
        self.model.expert.check(panel.sections[0].features)
        return Inputs(panel, first, last, monthly.benchmark, truth)

    def need(self, data: Inputs) -> Need:
        stocks = max(len(section.targets) for section in data.panel)
        fitting = Need.of_fits(
            min(stocks, self.model.expert.fit_sample or stocks),
            "Set model.expert.fit_sample, or a smaller universe.",
        )
        return max(fitting, Need(16.0 * stocks**2, "Choose a smaller universe."))

    def stages(self) -> list[str]:
        wanted = {
            "experts": True,
            "validation": self.selection,
            "directions": self.model.covariance and self.model.covariance_rank,
            "means": True,
            "covariances": self.model.covariance and not self.model.covariance_rank,
            "rank_check": self.model.covariance and self.model.covariance_rank,
            "baselines": self._baselines(),
        }
        return [stage for stage, needed in wanted.items() if needed]

    def run(self, data: Inputs, executor: Executor, seed: int) -> Result:
        walk, windows = self._walk_forward(data, executor, seed)
        model = walk.model
        others = forecast_baselines(
            self._baselines(),
            data.panel,
            data.first,
            data.last,
            model.window,
            executor=executor,
            seed=seed,
        )
        if windows is None:
            windows = _shorter_windows(walk)
        tables = scoring.tabulate({"ensemble": walk, **others}, self._book, self.size_group)
        sections = data.panel.between(data.first, data.last)
        tables |= {
            "windows": windows.drop(columns="rule"),
            "experts": model.expert.summary(walk.experts),
            "market": scoring.market_returns(sections, data.benchmark),
        }
        metrics = {"setting": self._setting(data, model)} | scoring.summarise(tables)
        if data.truth is not None:
            metrics["truth"] = scoring.accuracy_against_truth(
                tables["forecasts"], data.truth, self.target
            )
        record = fit_record(tables["experts"][["month", "converged", "jitter"]].to_numpy())
        record["notes"] = [*data.panel.notes, *_notes(data, walk)]
        record["rank_check"] = walk.rank_check
        saved = FittedEnsemble(model, walk.experts, seed).within_window()
        return Result(metrics, tables, record, {"ensemble.safetensors": saved.to_bytes()})

    @classmethod
    def report(cls, result: Result) -> Report:
        return ensemble_report(result)

    def _period(self, panel: Panel) -> tuple[pd.Period, pd.Period]:
        if self.selection is None:
            first, last = self.model.period(panel, self.test_start, self.test_end)
        else:
            _, validated = self.selection.period(panel)
            any_window = replace(self.model, window=None)
            first, last = any_window.period(panel, self.test_start or validated + 1, self.test_end)
            require(first > validated, f"test_start must come after selection.end, {validated}.")
        return first, last

    def _walk_forward(
        self, data: Inputs, executor: Executor, seed: int
    ) -> tuple[EnsembleForecast, pd.DataFrame | None]:
        model, panel, scores = self.model, data.panel, None
        unlimited = self.selection is not None or model.window is None
        oldest = panel.first if unlimited else data.first - model.window
        # The last month's expert serves no forecast here, but completes the saved ensemble.
        experts = model.expert.fit(panel.between(oldest, data.last), executor, seed)
        if self.selection is not None:
            model, scores = self.selection.choose(model, experts, panel, executor)
        return model.forecast(experts, panel.between(data.first - 1, data.last), executor), scores

    def _baselines(self) -> dict[str, Baseline]:
        return (
            {"ridge": Ridge(), "boosting": Boosting()} if self.baselines is None else self.baselines
        )

    def _book(self) -> DecileBook:
        return DecileBook(self.portfolios, self.cost_bp, self.missing_return)

    def _setting(self, data: Inputs, model: ExpertEnsemble) -> dict[str, Any]:
        last = data.panel[data.last]
        coming = data.last == data.panel.last and not last.observed.any()
        scored = [
            each.month for each in data.panel.between(data.first, data.last) if each.observed.any()
        ]
        return {
            "simulated": data.truth is not None,
            "test_start": str(data.first),
            "test_end": str(scored[-1]) if scored else None,
            "coming_month": str(data.last) if coming else None,
            "target": self.target,
            "features": last.features.characteristics.shape[1] * len(last.features.multipliers),
            "window": model.window,
            "weighting": type(model.weighting).__name__,
            "validation": self.selection and [self.selection.start, self.selection.end],
            "cost_bp": self.cost_bp,
            "size_group": self.size_group,
            "refit_every": {name: each.refit_every for name, each in self._baselines().items()},
            "benchmark": self.monthly.benchmark,
        }


def _shorter_windows(walk: EnsembleForecast) -> pd.DataFrame:
    """R² of the windows that the stored means cover."""
    model = walk.model
    longest = model.window or (walk.start - walk.experts[0].month).n
    windows = [*range(1, longest + 1), *[None] * (model.window is None)]
    rules = {type(each): each for each in (EqualWeights(), MSEWeights(), model.weighting)}
    return window_scores(walk.consultation, walk.start, windows, list(rules.values()))


def _notes(data: Inputs, walk: EnsembleForecast) -> list[str]:
    used = data.panel.between(walk.experts[0].month, data.last - 1)
    tested = data.panel.between(data.first, data.last)
    has_caps = any(np.isfinite(each.features.market_caps).any() for each in tested)
    months = {
        "no returns, so no expert, and equal weights the month after": [
            each.month for each in used if not each.observed.any()
        ],
        "no market capitalisations, so equal weights in VW": [
            each.month for each in tested if has_caps and np.isnan(each.features.market_caps).all()
        ],
        "under ten stocks, so no portfolios": [
            each.month for each in tested if len(each.targets) < 10
        ],
    }
    return [
        f"Months with {what}: {', '.join(map(str, found))}."
        for what, found in months.items()
        if found
    ]
