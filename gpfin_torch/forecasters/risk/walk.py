"""Walking risk models forward over price series and portfolios."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gpfin_torch.data.calendar import next_date
from gpfin_torch.errors import require
from gpfin_torch.forecasters.risk.model import Risk, RiskModel, takes
from gpfin_torch.forecasters.risk.portfolio import Portfolio
from gpfin_torch.forecasters.table import forecast_rows, named
from gpfin_torch.tasks import Arrays, Executor, Resources, Stage, on_own_copy

LARGEST_LEVEL = 0.1

Subject: TypeAlias = pd.Series | Portfolio


@dataclass(frozen=True, eq=False)
class _Block:
    prices: np.ndarray
    first: int
    variances: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class _History:
    """A series or portfolio from its first usable day. Positions count from there.

    Attributes:
        first: The first origin to forecast.
        values: For the first origin of each run of the same weights, their value on every day.
    """

    days: pd.DatetimeIndex
    first: int
    values: dict[int, np.ndarray]
    variances: np.ndarray | None = None

    @classmethod
    def of(cls, subject: Subject, first: int, variances: pd.Series | None) -> "_History":
        if isinstance(subject, pd.Series):
            measured = (
                None if variances is None else variances.reindex(subject.index).to_numpy(float)[1:]
            )
            return cls(subject.index, first, {0: subject.to_numpy(float)}, measured)
        start = subject.start(first)
        later = {int(at) - start: subject.value(at)[start:] for at in subject.changes if at > first}
        return cls(subject.days[start:], first - start, {0: subject.value(first)[start:]} | later)

    def blocks(self, model: RiskModel) -> list[_Block]:
        begin, found = model.first_needed(self.first), []
        edges = {
            *range(begin, len(self.days), model.block_days),
            *(at for at in self.values if at > begin),
        }
        for first, end in pairwise([*sorted(edges), len(self.days)]):
            prices = self.values[max(at for at in self.values if at <= first)][:end]
            listed = int(np.isnan(prices).sum())
            variances = self.variances if takes(model.predict_block, "variances") else None
            found.append(
                _Block(
                    prices[listed:],
                    first - listed,
                    None if variances is None else variances[: end - 1],
                )
            )
        return found

    def realised(self, horizon: int) -> np.ndarray:
        """Each origin's outcome, under its own weights."""
        found = np.full(len(self.days), np.nan)
        for at, value in self.values.items():
            found[at : max(at, len(value) - horizon)] = (
                value[at + horizon :] / value[at:-horizon] - 1
            )
        return found

    def prices(self) -> np.ndarray:
        """The value of what was held."""
        if len(self.values) == 1:
            return self.values[0]
        return np.r_[1, np.cumprod(1 + self.realised(1)[:-1])]


def first_origins(
    models: Mapping[str, RiskModel], series: Mapping[str, Subject], days: int | pd.Timestamp | None
) -> dict[str, int]:
    """The position of each series' first origin. `days` is as in `forecast_risk`."""
    neediest = max(models, key=lambda name: models[name].history)
    history, origins = models[neediest].history, {}
    for name, subject in series.items():
        if isinstance(subject, Portfolio):
            index, first = subject.days, subject.changes[0]
            earliest, start = max(first, subject.start(first) + history), subject.start(first)
        else:
            require(
                subject.index.is_monotonic_increasing
                and subject.index.is_unique
                and (subject > 0).all(),
                f"{name} must hold prices above zero, one a day, oldest first.",
            )
            index, earliest, start = subject.index, history, 0
        if isinstance(days, pd.Timestamp):
            origins[name] = int(index.searchsorted(days)) - 1
        else:
            origins[name] = earliest if days is None else len(index) - 1 - days
        spare = len(index) - 1 - earliest
        lacking = (
            f"its weights begin on {index[earliest]:%Y-%m-%d}"
            if earliest > start + history
            else f"{len(index) - start:,} prices, and '{neediest}' needs "
            f"{history + 1:,} before its first forecast"
        )
        require(
            earliest <= origins[name] < len(index),
            f"{name} has too short a history: {lacking}. "
            + (f"Set days to {spare:,} or fewer." if spare >= 0 else "Give a longer series."),
        )
        if isinstance(subject, Portfolio):
            _check_weights(name, subject, origins[name], history)
    return origins


def _check_weights(name: str, portfolio: Portfolio, first: int, history: int) -> None:
    for origin in [first, *portfolio.changes[portfolio.changes > first]]:
        day, known = f"{portfolio.days[origin]:%Y-%m-%d}", origin - portfolio.start(origin)
        require(
            portfolio.weights(origin).any(),
            f"{name} holds nothing from {day}, so it has no risk. Set data.end before that, or "
            "test after it.",
        )
        require(
            known >= history,
            f"{name} holds {portfolio.youngest(origin)} from {day}, when it has {max(0, known):,} "
            f"returns, and the models need {history:,}. "
            "No return is invented: leave it out, or start the test later.",
        )
        require(
            not (portfolio.value(origin) <= 0).any(),
            f"The weights of {name} from {day} lose everything on some day. Give shares of the "
            "capital, such as 0.25.",
        )


def check_levels(levels: Sequence[float]) -> None:
    """Refuse levels that are not tail probabilities."""
    require(
        len(levels) == len(set(levels)) > 0 and all(0 < each <= LARGEST_LEVEL for each in levels),
        f"levels is {list(levels)}. Give distinct tail probabilities up to {LARGEST_LEVEL}, such as "
        "0.01 for the 99% VaR.",
    )


def forecast_risk(
    models: Mapping[str, RiskModel],
    series: Mapping[str, Subject],
    days: int | pd.Timestamp | None = None,
    levels: Sequence[float] = (0.01, 0.025),
    *,
    executor: Executor | None = None,
    variances: Mapping[str, pd.Series] | None = None,
    horizon: int = 1,
) -> pd.DataFrame:
    """The forecast table, with `level`, `var`, `es`, `converged` and `jitter`.

    Each series is also forecast from its last price, with no outcome, for its calendar's next date.

    Args:
        models: By name. Each is one stage.
        series: By name, prices indexed by day, or a `Portfolio`.
        days: How many of the last days to forecast, or the first of them. By default all.
        levels: Tail probabilities.
        executor: Where to compute.
        variances: For any of the series, a measure of each day's variance, as in `Prices.variances`.
        horizon: The days over which the return is compounded.

    Examples:
        >>> from gpfin_torch.data import PriceData
        >>> from gpfin_torch.forecasters.risk import HistoricalSimulation
        >>> prices = PriceData(bundled=["sp500"]).load().series
        >>> table = forecast_risk({"simple": HistoricalSimulation()}, prices, 0, [0.01], horizon=10)
        >>> str(table["target"][0].date())
        '2019-01-14'
    """
    check_levels(levels)
    require(horizon > 0, f"horizon is {horizon}. Give 1 or more days.")
    executor, tails = executor or Executor(), np.array(levels, dtype=float)
    origins, tables = first_origins(models, series, days), []
    histories = {
        name: _History.of(each, origins[name], (variances or {}).get(name))
        for name, each in series.items()
    }
    ahead: dict[str, Any] = {"horizon": horizon} if horizon > 1 else {}
    for label, model in models.items():
        require(
            not ahead or takes(model.predict_block, "horizon"),
            f"The model '{label}' forecasts only one day. Leave it out, or set horizon to 1.",
        )
    for label, model in models.items():
        blocks = [(name, block) for name, each in histories.items() for block in each.blocks(model)]

        def compute(
            batch: Sequence[_Block], resources: Resources, model: RiskModel = model
        ) -> list[Arrays]:
            predict = on_own_copy(type(model).predict_block)
            extras = [
                ahead | ({} if each.variances is None else {"variances": each.variances})
                for each in batch
            ]
            return [
                predict(model, each.prices, each.first, tails, resources, **own)
                for each, own in zip(batch, extras, strict=True)
            ]

        results = executor.run(
            Stage(label, [block for _, block in blocks], compute, (model, tails, horizon))
        )
        for name, history in histories.items():
            own = [results[at] for at, (owner, _) in enumerate(blocks) if owner == name]
            joined = {key: np.concatenate([result[key] for result in own]) for key in own[0]}
            finished = model.finish(
                joined, history.prices(), tails, **(ahead if takes(model.finish, "horizon") else {})
            )
            table = _table(finished, history, tails, horizon)
            needed = [each for each in Risk._fields if each != "std" or model.gives_deviation]
            require(
                np.isfinite(table[needed]).all(axis=None),
                f"The model '{label}' gave a forecast for {name} that is not finite.",
            )
            tables.append(named(table, label, name))
    return pd.concat(tables, ignore_index=True)


def outcomes(subject: Subject, first: int, horizon: int) -> pd.DataFrame:
    """The `origin`, `target` and `realised` of the forecasts from the origin at that position on."""
    return _outcomes(_History.of(subject, first, None), horizon)


def _outcomes(history: _History, horizon: int) -> pd.DataFrame:
    days, first = history.days, history.first
    for _ in range(horizon):
        days = days.insert(len(days), next_date(days))
    return pd.DataFrame(
        {
            "origin": history.days[first:],
            "target": days[first + horizon :],
            "realised": history.realised(horizon)[first:],
        }
    )


def _table(forecasts: Arrays, history: _History, levels: np.ndarray, horizon: int) -> pd.DataFrame:
    """The rows from the history's first origin on, which are the forecasts' last."""
    rows = _outcomes(history, horizon)
    found = {key: array[-len(rows) :] for key, array in forecasts.items()}
    table = forecast_rows(rows["origin"], rows["target"], found, rows["realised"].to_numpy())
    by_level = [
        table.assign(level=level, var=found["var"][:, at], es=found["es"][:, at])
        for at, level in enumerate(levels)
    ]
    return pd.concat(by_level, ignore_index=True)
