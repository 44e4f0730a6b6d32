"""What the two GP models make of altered stocks: forecasts for importance, and effects with bands."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from gpfin_torch.data import Features
from gpfin_torch.forecasters.stocks.ensemble import EnsembleForecast
from gpfin_torch.forecasters.stocks.expert_stages import (
    CovarianceTask,
    MeansTask,
    covariance_stage,
    means_stage,
)
from gpfin_torch.forecasters.stocks.importance import RANKS, Probe, effect_grid
from gpfin_torch.forecasters.stocks.panel_model import PanelMonthForecast
from gpfin_torch.tasks import Arrays, Executor, Resources, Stage

# Each probe costs the ensemble a pass over its window, and each band a factorisation.
_PROBED_EVERY, _BAND_EXPERTS = 6, 6


def probe_ensemble(
    walk: EnsembleForecast, probes: Mapping[pd.Period, Probe], executor: Executor
) -> dict[pd.Period, np.ndarray]:
    """The ensemble's forecasts of every sixth month's probe."""
    months, tasks, weights = [], [], []
    for number in range(0, len(walk), _PROBED_EVERY):
        _, experts, shares = walk.mixture(number)
        months.append(walk.start + number)
        tasks.append(MeansTask(probes[months[-1]].features, experts))
        weights.append(shares)
    results = executor.run(means_stage("importance", walk.model.expert, tasks, executor.resources))
    return {
        month: shares @ result["means"]
        for month, shares, result in zip(months, weights, results, strict=True)
    }


def ensemble_effects(
    walk: EnsembleForecast, names: Sequence[str], executor: Executor, seed: int
) -> pd.DataFrame:
    """Each named characteristic's `effect` at each `rank` in the last month, and its `std`.

    The experts' disagreement is exact. Their own variance is the mean of six spread over the window.
    """
    now, experts, shares = walk.mixture(len(walk) - 1)
    model = walk.model.expert
    grid, contrast = effect_grid(now.section.features, names, seed)
    groups = np.arange(len(grid.stocks)).reshape(-1, contrast.shape[1])

    def compute(batch: Sequence[CovarianceTask], resources: Resources) -> list[Arrays]:
        (task,) = batch
        asked = [MeansTask(task.features, task.experts)]
        means = means_stage("", model, asked, resources).compute(asked, resources)[0]["means"]
        effects = means[:, groups] @ contrast.T
        effect = np.tensordot(task.weights, effects, 1)
        used = np.flatnonzero(task.weights)
        few = used[np.unique(np.linspace(0, len(used) - 1, _BAND_EXPERTS).round().astype(int))]
        some = [
            CovarianceTask(
                task.features,
                [task.experts[at] for at in few],
                task.weights[few] / task.weights[few].sum(),
                groups,
            )
        ]
        blocks = covariance_stage(model, some, resources).compute(some, resources)[0]["blocks"]
        within = np.einsum("ri,gij,rj->gr", contrast, blocks, contrast)
        return [
            {
                "effect": effect,
                "variance": within + np.tensordot(task.weights, (effects - effect) ** 2, 1),
            }
        ]

    tasks = [CovarianceTask(grid, experts, shares, groups)] if names else []
    found = executor.run(Stage("effects", tasks, compute, (model, contrast)))
    return (
        _table(names, found[0]["effect"], found[0]["variance"])
        if names
        else _table([], *np.empty((2, 0)))
    )


def panel_means(forecast: PanelMonthForecast, features: Features) -> np.ndarray:
    """What the month's premium expects of other stocks."""
    return forecast.at(features) @ forecast.found["premium"]


def panel_effects(forecast: PanelMonthForecast, names: Sequence[str], seed: int) -> pd.DataFrame:
    """As `ensemble_effects`, from the posterior of the premium in a walk's last month."""
    if not names:
        return _table([], *np.empty((2, 0)))
    grid, contrast = effect_grid(forecast.section.features, names, seed)
    sums = contrast @ forecast.at(grid).reshape(len(names), contrast.shape[1], -1)
    variance = ((sums @ forecast.found["premium_covariance"]) * sums).sum(-1)
    return _table(names, sums @ forecast.found["premium"], variance)


def _table(names: Sequence[str], effect: np.ndarray, variance: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "characteristic": np.repeat(names, len(RANKS)),
            "rank": np.tile(RANKS, len(names)),
            "effect": effect.ravel(),
            "std": np.sqrt(variance.ravel().clip(0)),
        }
    )
