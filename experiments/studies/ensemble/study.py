"""The stock study whose model is the ensemble."""

from dataclasses import dataclass, field, replace

import pandas as pd

from experiments.studies.stocks.models import PANEL_STAGES, Inputs, Modelled, month_note
from experiments.studies.stocks.portfolios import decile_weights, solved_apart
from experiments.studies.stocks.referee import leading_characteristics
from experiments.studies.stocks.study import StockStudy
from experiments.study import Need, fit_record
from gpfin_torch.data import Panel
from gpfin_torch.errors import caution, require
from gpfin_torch.forecasters import (
    EnsembleForecast,
    EqualWeights,
    ExpertEnsemble,
    FittedEnsemble,
    MSEWeights,
    PanelModel,
)
from gpfin_torch.forecasters.stocks.effects import ensemble_effects, probe_ensemble
from gpfin_torch.forecasters.stocks.importance import Probe
from gpfin_torch.forecasters.stocks.window_selection import window_scores
from gpfin_torch.strategies import Sort
from gpfin_torch.tasks import Executor

_TOLERATED_RANK_ERROR = 0.05


@dataclass(frozen=True, eq=False)
class EnsembleStudy(StockStudy):
    """The ensemble of monthly GP experts, against its rivals.

    Args:
        model: The ensemble.
        panel: A panel model to run beside it, whose covariance gives every model an MV portfolio.
    """

    model: ExpertEnsemble = field(default_factory=ExpertEnsemble)
    panel: PanelModel | None = None

    def load(self, seed: int) -> Inputs:
        data = super().load(seed)
        self.model.expert.check(data.panel.sections[0].features)
        return data

    def need(self, data: Inputs) -> Need:
        stocks = max(len(section.targets) for section in data.panel)
        fitting = Need.of_fits(
            min(stocks, self.model.expert.fit_sample or stocks),
            "Set model.expert.fit_sample, or a smaller universe.",
            self.model.expert.restarts,
        )
        return max(fitting, Need(16.0 * stocks**2, "Choose a smaller universe."))

    def _own_names(self) -> list[str]:
        return ["ensemble", *["panel"] * bool(self.panel)]

    def _panel_model(self) -> PanelModel | None:
        return self.panel

    def _own_stages(self) -> list[str]:
        covariance, rank = self.model.covariance, self.model.covariance_rank
        wanted = {
            "experts": True,
            "validation": self.selection,
            "directions": covariance and rank,
            "means": True,
            "covariances": covariance and not rank,
            "rank_check": covariance and rank,
            "importance": self.importance_rows,
            "effects": self.importance_rows and covariance,
            **dict.fromkeys(PANEL_STAGES, self.panel),
            "portfolios": covariance and solved_apart(self._book().rules),
        }
        return [stage for stage, needed in wanted.items() if needed]

    def _period(self, panel: Panel) -> tuple[pd.Period, pd.Period]:
        if self.selection is None:
            first, last = self.model.period(panel, self.test_start, self.test_end)
        else:
            _, validated = self.selection.period(panel)
            any_window = replace(self.model, window=None)
            first, last = any_window.period(panel, self.test_start or validated + 1, self.test_end)
            require(first > validated, f"test_start must come after selection.end, {validated}.")
        return first, last

    def _modelled(
        self, data: Inputs, probes: dict[pd.Period, Probe], executor: Executor, seed: int
    ) -> Modelled:
        walk, windows = self._walk_forward(data, executor, seed)
        model, stages = walk.model, self._own_stages()
        own = Modelled(model.window, type(model.weighting).__name__, {"ensemble": walk})
        experts = own.tables["experts"] = model.expert.summary(walk.experts)
        own.record = fit_record(experts[["month", "converged", "jitter"]].to_numpy())
        if probes:
            own.probed["ensemble"] = probe_ensemble(walk, probes, executor)
        if "effects" in stages:
            own.effects["ensemble"] = ensemble_effects(
                walk, leading_characteristics(probes, own.probed), executor, seed
            )
        if self.panel is not None:
            own.add_panel(self.panel, data, probes, executor, seed)
        if "portfolios" in stages:
            found = decile_weights(
                solved_apart(self._book().rules), walk.month, len(walk), executor
            )
            own.weights = {("ensemble", walk.start + at): each for at, each in enumerate(found)}
        own.tables["windows"] = (_shorter_windows(walk) if windows is None else windows).drop(
            columns="rule"
        )
        own.record["rank_check"] = walk.rank_check
        if walk.rank_check and (error := walk.rank_check["largest_error"]) > _TOLERATED_RANK_ERROR:
            own.notes.append(
                caution(
                    f"With a covariance_rank of {model.covariance_rank}, latent deviations were "
                    f"up to {error:.0%} too large. Raise it if UW, PUW or latent_std matter to you."
                )
            )
        own.record["float64_fallbacks"] = (
            0 if walk.rank_check else sum(int(each["fallbacks"]) for each in walk.blocks or ())
        )
        own.files["ensemble.safetensors"] = (
            FittedEnsemble(model, walk.experts, seed).within_window().to_bytes()
        )
        used = data.panel.between(walk.experts[0].month, data.last - 1)
        own.notes += month_note(
            "no returns, so no expert, and equal weights the month after",
            [each for each in used if not each.observed.any()],
        )
        return own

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
        # A subclass's `forecast` need not take a sort.
        sort = [self._sort()] * (self._sort() != Sort())
        return model.forecast(
            experts, panel.between(data.first - 1, data.last), executor, *sort
        ), scores


def _shorter_windows(walk: EnsembleForecast) -> pd.DataFrame:
    """R² of the windows that the stored means cover."""
    model = walk.model
    longest = model.window or (walk.start - walk.experts[0].month).n
    windows = [*range(1, longest + 1), *[None] * (model.window is None)]
    rules = {type(each): each for each in (EqualWeights(), MSEWeights(), model.weighting)}
    return window_scores(walk.consultation, walk.start, windows, list(rules.values()))
