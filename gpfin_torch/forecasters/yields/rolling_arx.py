"""One-day forecasts of series from their own lags and exogenous ones (Gonzalvez et al.)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpfin_torch.data.scaling import standardised
from gpfin_torch.errors import require
from gpfin_torch.forecasters.table import named, next_day_table
from gpfin_torch.forecasters.yields.change_models import ChangeModel
from gpfin_torch.tasks import Arrays, Executor, Resources, Stage, by_member, in_groups, on_own_copy


@dataclass(frozen=True, eq=False)
class _RollingWindow:
    """The inputs of an origin and of the window before it, and the window's changes."""

    model: ChangeModel
    inputs: np.ndarray
    changes: np.ndarray


@dataclass(frozen=True)
class RollingARX:
    """Refits every day on the days just before it.

    Args:
        window: The days in each fit.
        lags: A series' own latest values to use.
        exogenous_lags: Each exogenous series' latest values to use.
    """

    window: int = 250
    lags: int = 1
    exogenous_lags: int = 2

    def __post_init__(self) -> None:
        require(
            self.window >= 20 and min(self.lags, self.exogenous_lags) > 0,
            "Give a window of 20 days or more, and lags of 1 or more.",
        )

    @property
    def history(self) -> int:
        """The position of the first possible origin."""
        return self.window + max(self.lags, self.exogenous_lags) - 1

    def forecast(
        self,
        models: Mapping[str, ChangeModel],
        levels: pd.DataFrame,
        exogenous: pd.DataFrame,
        series: Sequence[str],
        first: int,
        executor: Executor,
    ) -> pd.DataFrame:
        """The forecast table from origin `first` on, with `lower`, `upper`, `converged`, `jitter`.

        Args:
            models: By name. Each is one stage.
            levels: `days x series` with no gaps: all that a joint model takes.
            exogenous: On the same days.
            series: The columns to report.
            first: At least `history`. The last origin is the last day, whose outcome is unknown.
            executor: Where to compute.
        """
        require(
            self.history <= first < len(levels),
            f"The first origin must be day {self.history + 1} or later.",
        )
        days, tables = levels.index[first:], []
        for name, model in models.items():
            groups = [list(levels.columns)] if model.joint else [[each] for each in series]
            size = min(16, executor.resources.batch_size(96 * self.window**2))
            tasks = [
                task
                for group in groups
                for task in self._tasks(model, levels[group], exogenous, first)
            ]
            results = list(executor.run(Stage(name, tasks, _compute, None, size)))
            for at, group in enumerate(groups):
                own = results[at * len(days) : (at + 1) * len(days)]
                found = {key: np.array([each[key] for each in own]) for key in own[0]}
                for column in [each for each in series if each in group]:
                    table = _table(
                        levels[column][first:], found, group.index(column), levels[column].index
                    )
                    require(
                        np.isfinite(table["mean"] + table["std"]).all(),
                        f"The model '{name}' gave a forecast of {column} that is not finite.",
                    )
                    tables.append(named(table, name, column))
        return pd.concat(tables, ignore_index=True)

    def _tasks(
        self, model: ChangeModel, own: pd.DataFrame, exogenous: pd.DataFrame, first: int
    ) -> list[_RollingWindow]:
        lagged = {(name, lag): own[name].shift(lag) for name in own for lag in range(self.lags)}
        lagged |= {
            (name, lag): exogenous[name].shift(lag)
            for name in exogenous
            for lag in range(self.exogenous_lags)
        }
        inputs, changes = np.column_stack(list(lagged.values())), np.diff(own.to_numpy(), axis=0)
        require(
            inputs.shape[1] + 4 < self.window,
            f"A window of {self.window} days is too short for {inputs.shape[1]} inputs.",
        )
        return [
            _RollingWindow(
                model,
                inputs[origin - self.window : origin + 1],
                changes[origin - self.window : origin],
            )
            for origin in range(first, len(own))
        ]


def _table(
    levels: pd.Series, found: Arrays, output: int, history: pd.DatetimeIndex
) -> pd.DataFrame:
    change, std, reach = (found[key][:, output] for key in ("mean", "std", "reach"))
    mean = levels.to_numpy() + change
    table = next_day_table(
        levels.index, found | {"mean": mean, "std": std}, levels.to_numpy()[1:], history
    )
    return table.assign(lower=mean - reach, upper=mean + reach, df=found.get("df", np.nan))


def _compute(batch: Sequence[_RollingWindow], resources: Resources) -> list[Arrays]:
    @on_own_copy
    def together(model: ChangeModel, days: Sequence[_RollingWindow]) -> list[Arrays]:
        rows = np.stack([day.inputs for day in days])
        changes = np.stack([day.changes for day in days])
        rows = standardised(rows, rows[:, :-1])
        return by_member(model.predict(rows[:, :-1], changes, rows[:, -1:], resources))

    return in_groups(
        batch, lambda day: day.inputs.shape, lambda days: together(days[0].model, days)
    )
