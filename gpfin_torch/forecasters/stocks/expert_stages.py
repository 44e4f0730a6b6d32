"""The two passes over the experts: first their means, then their covariances within deciles.

A task is one month to forecast. In a batch of months, each expert is brought to the device and
factored once, serves all the months that use it, and is dropped.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gpfin_torch.data import Features
from gpfin_torch.forecasters.stocks.experts import Expert, ExpertModel, points_of
from gpfin_torch.models import Posterior
from gpfin_torch.tasks import Arrays, Resources, Stage

_MONTHS_PER_BATCH = 24


@dataclass(frozen=True, eq=False)
class MeansTask:
    """Its result `means` is `experts x stocks`."""

    features: Features
    experts: Sequence[Expert]


@dataclass(frozen=True, eq=False)
class CovarianceTask:
    """Its result `blocks` is Σ wⱼ Cⱼ for each row of `groups`, which is `groups x size` stocks."""

    features: Features
    experts: Sequence[Expert]
    weights: np.ndarray
    groups: np.ndarray


def means_stage(
    name: str, model: ExpertModel, tasks: Sequence[MeansTask], resources: Resources
) -> Stage[MeansTask]:
    """Every expert's forecast of every month that it serves."""

    def compute(batch: Sequence[MeansTask], resources: Resources) -> list[Arrays]:
        points = [points_of(task.features, resources) for task in batch]
        means = [
            each.rows.new_empty(len(task.experts), len(each))
            for task, each in zip(batch, points, strict=True)
        ]
        for posterior, month, position in _by_expert(model, batch, resources):
            means[month][position] = posterior.mean(points[month])[0]
        return [{"means": each.cpu().numpy()} for each in means]

    largest = max(len(task.experts) * len(task.features.stocks) for task in tasks)
    return Stage(name, tasks, compute, model, _batch_size(largest, resources))


def covariance_stage(
    model: ExpertModel, tasks: Sequence[CovarianceTask], resources: Resources
) -> Stage[CovarianceTask]:
    """The weighted sum of the experts' covariances, within groups of stocks only."""

    def compute(batch: Sequence[CovarianceTask], resources: Resources) -> list[Arrays]:
        points = [points_of(task.features, resources, task.groups.ravel()) for task in batch]
        sums = [
            each.rows.new_zeros(*task.groups.shape, task.groups.shape[1])
            for task, each in zip(batch, points, strict=True)
        ]
        for posterior, month, position in _by_expert(model, batch, resources):
            task = batch[month]
            size = task.groups.shape[1]
            # Half the budget is for the cross-covariances and their solve.
            at_once = max(1, resources.memory // (32 * size * posterior.coefficients.numel()))
            mixed = model.is_mixed(task.experts[position].section)
            chunks = points[month].split(at_once * size)
            for total, chunk in zip(sums[month].split(at_once), chunks, strict=True):
                blocks = posterior.covariance(chunk, len(total), mixed_precision=mixed)
                total.add_(blocks[:, 0], alpha=float(task.weights[position]))
        return [{"blocks": each.cpu().numpy()} for each in sums]

    largest = max(task.groups.size * task.groups.shape[1] for task in tasks)
    return Stage("covariances", tasks, compute, model, _batch_size(largest, resources))


def _batch_size(entries_each: int, resources: Resources) -> int:
    return int(np.clip(resources.memory // (32 * max(1, entries_each)), 1, _MONTHS_PER_BATCH))


def _by_expert(
    model: ExpertModel, batch: Sequence[MeansTask | CovarianceTask], resources: Resources
) -> Iterator[tuple[Posterior, int, int]]:
    """Each expert, oldest first, with each month that uses it and its position there."""
    uses: dict[Expert, list[tuple[int, int]]] = defaultdict(list)
    for month, task in enumerate(batch):
        for position, expert in enumerate(task.experts):
            uses[expert].append((month, position))
    for expert in sorted(uses, key=lambda expert: expert.month):
        posterior = model.posterior(expert, resources)
        for month, position in uses[expert]:
            yield posterior, month, position
