"""What a stock study's GP models are given, and what they hand back."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from experiments.studies.stocks.referee import leading_characteristics
from gpfin_torch.data import CrossSection, Panel
from gpfin_torch.forecasters import FittedPanel, MonthForecast, PanelModel
from gpfin_torch.forecasters.stocks.effects import panel_effects, panel_means
from gpfin_torch.forecasters.stocks.importance import Probe
from gpfin_torch.forecasters.stocks.panel_model import PanelForecast
from gpfin_torch.tasks import Arrays, Executor

PANEL_STAGES = ["panel_kernel", "panel"]


@dataclass(frozen=True, eq=False)
class Inputs:
    """The prepared panel, the months to test, and what the results are compared with."""

    panel: Panel
    first: pd.Period
    last: pd.Period
    benchmark: pd.Series | None
    truth: pd.DataFrame | None
    factors: pd.DataFrame | None = None
    forecasts: dict[str, dict[pd.Period, np.ndarray]] = field(default_factory=dict)


@dataclass(eq=False)
class Modelled:
    """The GP models' part of a result.

    Attributes:
        window: The months on which the rivals are fitted.
        weighting: The name of the ensemble's.
        forecasts: Each model's months.
        probed: Each model's forecasts of some months' probes.
        effects: Each model's effects in the last month, with deviations.
        weights: For a model and month, those of any portfolios that are solved already.
        risk: The panel model's walk, which has the covariance of returns.
    """

    window: int | None
    weighting: str | None = None
    forecasts: dict[str, Iterable[MonthForecast]] = field(default_factory=dict)
    probed: dict[str, dict[pd.Period, np.ndarray]] = field(default_factory=dict)
    effects: dict[str, pd.DataFrame] = field(default_factory=dict)
    weights: dict[tuple[str, pd.Period], Arrays] = field(default_factory=dict)
    risk: PanelForecast | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    record: dict[str, Any] = field(default_factory=lambda: {"jitter": {}, "not_converged": []})

    def add_panel(
        self,
        model: PanelModel,
        data: Inputs,
        probes: Mapping[pd.Period, Probe],
        executor: Executor,
        seed: int,
    ) -> None:
        """Walk the panel model forward, and take in all that it gives."""
        sections = data.panel.between(data.panel.first, data.last)
        walk = self.forecasts["panel"] = self.risk = model.walk(
            sections, data.first, executor, seed
        )
        self.files["panel.safetensors"] = FittedPanel.after(walk).to_bytes()
        self.record["not_converged"] += ["panel kernel"] * (not walk.fit["converged"])
        if probes:
            means = self.probed["panel"] = {}
            for month in walk:
                means[month.section.month] = panel_means(
                    month, probes[month.section.month].features
                )
            self.effects["panel"] = panel_effects(
                month, leading_characteristics(probes, self.probed), seed
            )


def month_note(what: str, sections: Sequence[CrossSection]) -> list[str]:
    """A note on the months of a kind, if there are any."""
    return [f"Months with {what}: {', '.join(str(each.month) for each in sections)}."] * bool(
        sections
    )
