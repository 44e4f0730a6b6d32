"""How the experts are weighed, and the moments of their mixture."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from gpfin_torch.data import CrossSection
from gpfin_torch.errors import require


class Weighting(ABC):
    """A rule for the experts' weights. Override `weights`.

    Attributes:
        calibrates: Whether the latest month is held out, to judge the other experts on.
    """

    calibrates = True

    @abstractmethod
    def weights(self, errors: Tensor) -> Tensor:
        """Weigh the experts.

        Args:
            errors: `experts x assets` forecast errors on the calibration month, oldest expert
                first. There are no assets if the rule does not calibrate.

        Returns:
            `experts` weights that sum to one.
        """


class EqualWeights(Weighting):
    """Every expert of the window counts the same."""

    calibrates = False

    def weights(self, errors: Tensor) -> Tensor:
        return errors.new_full((len(errors),), 1 / len(errors))


class MSEWeights(Weighting):
    """Experts count by 1 / MSE on the calibration month."""

    def weights(self, errors: Tensor) -> Tensor:
        precision = 1 / errors.square().mean(-1).clamp_min(1e-100)
        return precision / precision.sum()


@dataclass(frozen=True, eq=False)
class ExpertForecasts:
    """What several experts forecast for one month.

    Attributes:
        section: The month.
        months: The experts' own months, oldest first.
        means: `experts x stocks`.
    """

    section: CrossSection
    months: pd.PeriodIndex
    means: np.ndarray

    def serving(self, weighting: Weighting, window: int | None) -> np.ndarray:
        """Which experts are in the window, and not held out."""
        ages = self.section.month.ordinal - self.months.asi8
        return (ages > weighting.calibrates) & (ages <= (window or np.inf))


def mixing_weights(
    weighting: Weighting, window: int | None, now: ExpertForecasts, before: ExpertForecasts | None
) -> np.ndarray:
    """A weight for each of the experts in `now`, zero outside the window.

    `before` is the month before, the calibration month. If it has no returns, weights are equal.
    """
    serving = now.serving(weighting, window)
    require(serving.any(), f"No month in the window before {now.section.month} has returns.")
    errors = np.empty((serving.sum(), 0))
    if weighting.calibrates and before is not None and before.section.observed.any():
        means = before.means[np.searchsorted(before.months.asi8, now.months.asi8[serving])]
        errors = (before.section.targets - means)[:, before.section.observed]
    elif weighting.calibrates:
        weighting = EqualWeights()
    found = torch.as_tensor(weighting.weights(torch.from_numpy(errors))).double().numpy()
    require(
        found.shape == (len(errors),) and (found >= 0).all() and abs(found.sum() - 1) < 1e-6,
        f"{type(weighting).__name__} must give {len(errors)} weights for {now.section.month} "
        "that are not negative and sum to one.",
    )
    weights = np.zeros(len(serving))
    weights[serving] = found / found.sum()
    return weights


def mixture_mean(weights: np.ndarray, means: np.ndarray) -> np.ndarray:
    """m = Σ wⱼ mⱼ, summed in one order for all stocks so that equal stocks stay exactly tied."""
    return np.einsum("e,es->s", weights, means)


def disagreement(weights: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Σ wⱼ (mⱼ − m)(mⱼ − m)ᵀ. Added to Σ wⱼ Cⱼ, it gives the mixture's covariance (8)."""
    deviations = (means - mixture_mean(weights, means)) * np.sqrt(weights)[:, None]
    return deviations.T @ deviations
