"""Dated tables in, forecast tables out."""

from gpfin_torch.forecasters.multioutput.four_models import FourModels, Split
from gpfin_torch.forecasters.spreads.curve_models import (
    AR1,
    CurveForecaster,
    FunctionalGP,
    NoChange,
    Trajectory,
)
from gpfin_torch.forecasters.stocks.baselines import (
    Baseline,
    Boosting,
    Ridge,
    ScikitLearn,
    forecast_baselines,
)
from gpfin_torch.forecasters.stocks.ensemble import EnsembleForecast, ExpertEnsemble
from gpfin_torch.forecasters.stocks.experts import Expert, ExpertModel
from gpfin_torch.forecasters.stocks.importance import permutation_importance
from gpfin_torch.forecasters.stocks.mixture import EqualWeights, MSEWeights, Weighting
from gpfin_torch.forecasters.stocks.month_forecast import MonthForecast, forecast_table
from gpfin_torch.forecasters.stocks.neural import NeuralNetwork
from gpfin_torch.forecasters.stocks.panel_model import PanelModel
from gpfin_torch.forecasters.stocks.saved_ensemble import FittedEnsemble
from gpfin_torch.forecasters.stocks.saved_panel import FittedPanel
from gpfin_torch.forecasters.stocks.window_selection import WindowSelection
from gpfin_torch.forecasters.yields.change_models import ARX, GPARX, TPARX, ChangeModel, Persistence
from gpfin_torch.forecasters.yields.curve_models import (
    GPCurve,
    NelsonSiegel,
    Spline,
    YieldCurveModel,
)
from gpfin_torch.forecasters.yields.rolling_arx import RollingARX

__all__ = [
    "AR1",
    "ARX",
    "GPARX",
    "TPARX",
    "Baseline",
    "Boosting",
    "ChangeModel",
    "CurveForecaster",
    "EnsembleForecast",
    "EqualWeights",
    "Expert",
    "ExpertEnsemble",
    "ExpertModel",
    "FittedEnsemble",
    "FittedPanel",
    "FourModels",
    "FunctionalGP",
    "GPCurve",
    "MSEWeights",
    "MonthForecast",
    "NelsonSiegel",
    "NeuralNetwork",
    "NoChange",
    "PanelModel",
    "Persistence",
    "Ridge",
    "RollingARX",
    "ScikitLearn",
    "Spline",
    "Split",
    "Trajectory",
    "Weighting",
    "WindowSelection",
    "YieldCurveModel",
    "forecast_baselines",
    "forecast_table",
    "permutation_importance",
]
