"""Dated tables in, forecast tables out."""

from gpfin_torch.forecasters.arx import RollingARX
from gpfin_torch.forecasters.baselines import Baseline, Boosting, Ridge, forecast_baselines
from gpfin_torch.forecasters.changes import ARX, GPARX, TPARX, ChangeModel, Persistence
from gpfin_torch.forecasters.ensemble import EnsembleForecast, ExpertEnsemble
from gpfin_torch.forecasters.experts import Expert, ExpertModel
from gpfin_torch.forecasters.fitted import FittedEnsemble
from gpfin_torch.forecasters.functional import (
    AR1,
    CurveForecaster,
    FunctionalGP,
    NoChange,
    Trajectory,
)
from gpfin_torch.forecasters.mixture import EqualWeights, MSEWeights, Weighting
from gpfin_torch.forecasters.multioutput import FourModels, Split
from gpfin_torch.forecasters.selection import WindowSelection
from gpfin_torch.forecasters.table import MonthForecast, forecast_table
from gpfin_torch.forecasters.yield_curves import GPCurve, NelsonSiegel, Spline, YieldCurveModel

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
    "FourModels",
    "FunctionalGP",
    "GPCurve",
    "MSEWeights",
    "MonthForecast",
    "NelsonSiegel",
    "NoChange",
    "Persistence",
    "Ridge",
    "RollingARX",
    "Spline",
    "Split",
    "Trajectory",
    "Weighting",
    "WindowSelection",
    "YieldCurveModel",
    "forecast_baselines",
    "forecast_table",
]
