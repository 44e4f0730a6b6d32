"""Ridge and gradient boosting on the same window, stocks and information as the ensemble."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from gpfin_torch.data import CrossSection, Features, Panel
from gpfin_torch.errors import require
from gpfin_torch.forecasters.stocks.month_forecast import MonthForecast
from gpfin_torch.strategies.deciles import assign_deciles
from gpfin_torch.tasks import Arrays, Executor, Resources, Stage, on_own_copy

_VALIDATION_SHARE = 0.2


class Baseline(ABC):
    """A pooled model of returns. Override `fit` and `predict`.

    Args:
        refit_every: Months between fits.
    """

    def __init__(self, refit_every: int = 1) -> None:
        require(refit_every > 0, f"refit_every is {refit_every}. Give 1 or more months.")
        self.refit_every = refit_every

    @abstractmethod
    def fit(self, history: Sequence[CrossSection], seed: int) -> None:
        """Learn from the window's months, oldest first."""

    @abstractmethod
    def predict(self, features: Features) -> np.ndarray:
        """One forecast for each stock."""


class Ridge(Baseline):
    """Ridge regression on c ⊗ (1, m) with an intercept.

    The penalty is chosen on the last fifth of the window. The fit uses monthly cross-products,
    so the Kronecker features are never written out.
    """

    def fit(self, history: Sequence[CrossSection], seed: int) -> None:
        training, validation = (
            reduce(np.add, map(_cross_products, part)) for part in _split(history)
        )
        penalties = np.logspace(-5, 2, 15)
        fits = [_ridge(training, penalty) for penalty in penalties]
        residuals = [np.append(fit, -1) for fit in fits]
        self.penalty = penalties[np.argmin([each @ validation @ each for each in residuals])]
        everything = training + validation if len(history) > 1 else training
        self.coefficients = _ridge(everything, self.penalty)

    def predict(self, features: Features) -> np.ndarray:
        slopes = self.coefficients[1:].reshape(-1, len(features.multipliers)) @ features.multipliers
        return self.coefficients[0] + np.einsum("sd,d->s", features.characteristics, slopes)


class Boosting(Baseline):
    """Histogram gradient boosting on c and m. The trees find the interactions themselves.

    The number of trees is chosen on the last fifth of the window.

    Args:
        refit_every: Months between fits.
        max_trees: The most trees to try.
        learning_rate: Each tree's shrinkage.
        max_depth: Each tree's depth.
    """

    def __init__(
        self,
        refit_every: int = 1,
        max_trees: int = 300,
        learning_rate: float = 0.03,
        max_depth: int = 3,
    ) -> None:
        super().__init__(refit_every)
        require(min(max_trees, learning_rate, max_depth) > 0, "Boosting takes positive settings.")
        self.max_trees, self.learning_rate, self.max_depth = max_trees, learning_rate, max_depth

    def fit(self, history: Sequence[CrossSection], seed: int) -> None:
        from sklearn.ensemble import HistGradientBoostingRegressor  # A second to import.

        self.trees = HistGradientBoostingRegressor(
            max_iter=self.max_trees,
            learning_rate=self.learning_rate,
            max_depth=self.max_depth,
            min_samples_leaf=100,
            early_stopping=False,
            random_state=seed,
        )
        training, (inputs, targets) = map(_pooled, _split(history))
        stages = self.trees.fit(*training).staged_predict(inputs)
        best = 1 + int(np.argmin([np.mean((targets - stage) ** 2) for stage in stages]))
        self.trees.set_params(max_iter=best).fit(*_pooled(history))

    def predict(self, features: Features) -> np.ndarray:
        return self.trees.predict(_characteristics_and_macro(features))


@dataclass(frozen=True, eq=False)
class _RefitTask:
    name: str
    baseline: Baseline
    history: Sequence[CrossSection]
    months: Sequence[Features]


def forecast_baselines(
    baselines: Mapping[str, Baseline],
    panel: Panel,
    start: pd.Period,
    end: pd.Period,
    window: int | None,
    *,
    executor: Executor | None = None,
    seed: int = 0,
) -> dict[str, list[MonthForecast]]:
    """Walk each baseline forward from `start` to `end`, fitting on the `window` months before."""
    tasks = []
    for name, baseline in baselines.items():
        for month in pd.period_range(start, end, freq="M")[:: baseline.refit_every]:
            past = panel.between(panel.first if window is None else month - window, month - 1)
            served = panel.between(month, min(end, month + baseline.refit_every - 1))
            history = [section for section in past if section.observed.any()]
            require(history, f"No month in the window before {month} has returns.")
            tasks.append(_RefitTask(name, baseline, history, [each.features for each in served]))
    tasks.sort(key=lambda task: task.months[0].month)  # Spreads slow models over the workers.

    def compute(batch: Sequence[_RefitTask], resources: Resources) -> list[Arrays]:
        return [_fit_and_predict(task.baseline, task, seed) for task in batch]

    results = (executor or Executor()).run(Stage("baselines", tasks, compute, seed))
    forecasts: dict[str, list[MonthForecast]] = {name: [] for name in baselines}
    for task, result in zip(tasks, results, strict=True):
        for features in task.months:
            mean = result[str(features.month)]
            deciles = assign_deciles(mean, features.stocks)
            forecasts[task.name].append(MonthForecast(panel[features.month], mean, deciles))
    return forecasts


@on_own_copy
def _fit_and_predict(baseline: Baseline, task: _RefitTask, seed: int) -> Arrays:
    baseline.fit(task.history, seed)
    means = {}
    for features in task.months:
        mean = means[str(features.month)] = np.asarray(baseline.predict(features), dtype=float)
        require(
            mean.shape == features.stocks.shape and np.isfinite(mean).all(),
            f"The baseline '{task.name}' must give one finite forecast a stock in {features.month}.",
        )
    return means


def _split(
    history: Sequence[CrossSection],
) -> tuple[Sequence[CrossSection], Sequence[CrossSection]]:
    held_out = max(1, round(_VALIDATION_SHARE * len(history)))
    return history[:-held_out] or history, history[-held_out:]


def _characteristics_and_macro(features: Features) -> np.ndarray:
    return np.hstack([features.characteristics, np.tile(features.macro, (len(features.stocks), 1))])


def _pooled(history: Sequence[CrossSection]) -> tuple[np.ndarray, np.ndarray]:
    inputs = np.vstack(
        [_characteristics_and_macro(each.features)[each.observed] for each in history]
    )
    return inputs, np.concatenate([each.targets[each.observed] for each in history])


def _cross_products(section: CrossSection) -> np.ndarray:
    """ZᵀZ for the rows z = (1, c ⊗ u, y)."""
    rows, u = section.features.characteristics[section.observed], section.features.multipliers
    compact = np.column_stack([np.ones(len(rows)), rows, section.targets[section.observed]])
    source = np.r_[0, np.repeat(np.arange(1, rows.shape[1] + 1), len(u)), -1]
    factor = np.r_[1, np.tile(u, rows.shape[1]), 1]
    return (compact.T @ compact)[np.ix_(source, source)] * np.outer(factor, factor)


def _ridge(products: np.ndarray, penalty: float) -> np.ndarray:
    """The intercept and slopes that minimise the mean squared error + penalty × ‖slopes‖²."""
    shrinkage = np.r_[0, np.full(len(products) - 2, penalty * products[0, 0])]
    return np.linalg.solve(products[:-1, :-1] + np.diag(shrinkage), products[:-1, -1])
