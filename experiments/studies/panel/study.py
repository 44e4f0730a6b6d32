"""The stock study whose model is the panel GP."""

from dataclasses import dataclass, field

import pandas as pd

from experiments.studies.stocks.models import PANEL_STAGES, Inputs, Modelled
from experiments.studies.stocks.study import StockStudy
from gpfin_torch.data import Panel
from gpfin_torch.errors import require
from gpfin_torch.forecasters import Baseline, NeuralNetwork, PanelModel
from gpfin_torch.forecasters.stocks.importance import Probe
from gpfin_torch.tasks import Executor


@dataclass(frozen=True, eq=False)
class PanelStudy(StockStudy):
    """One GP for the whole panel, against its rivals.

    Args:
        model: The panel model.
    """

    model: PanelModel = field(default_factory=PanelModel)

    def __post_init__(self) -> None:
        require(
            self.selection is None,
            "selection chooses an ensemble's window. The panel model needs none.",
        )
        super().__post_init__()

    def _own_names(self) -> list[str]:
        return ["panel"]

    def _own_stages(self) -> list[str]:
        return PANEL_STAGES

    def _panel_model(self) -> PanelModel:
        return self.model

    def _default_baselines(self) -> dict[str, Baseline]:
        return super()._default_baselines() | {"neural": NeuralNetwork()}

    def _period(self, panel: Panel) -> tuple[pd.Period, pd.Period]:
        return self.model.period(panel, self.test_start, self.test_end)

    def _modelled(
        self, data: Inputs, probes: dict[pd.Period, Probe], executor: Executor, seed: int
    ) -> Modelled:
        own = Modelled(self.model.window)
        own.add_panel(self.model, data, probes, executor, seed)
        return own
