"""One GP a month: fitting the experts in batches, and bringing one back to predict."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
import torch
from gpytorch.kernels import Kernel

from gpfin_torch.data import CrossSection, Features
from gpfin_torch.data.stocks.universe import lottery
from gpfin_torch.errors import require
from gpfin_torch.inference import BFGS
from gpfin_torch.kernels import InverseLinearKernel, Points
from gpfin_torch.kernels.batching import check_batching
from gpfin_torch.kernels.hyperparameters import describe, with_scale
from gpfin_torch.mlls import CholeskyLogLikelihood, GaussianLogLikelihood
from gpfin_torch.models import BatchGP, Posterior
from gpfin_torch.tasks import Arrays, Executor, Resources, Stage, by_member, in_groups, on_host

_BYTES_PER_ENTRY = 8 * 8  # A likelihood step holds at most about eight n x n matrices.
_LARGEST_BATCH, _MONTHS_PER_CORE = 64, 8
_MOST_IN_FLOAT64 = 400  # Up to here, float32 saves less than its checks cost.
_PARAMETER = "parameter/"


@dataclass(frozen=True, eq=False)
class Expert:
    """A month's data and what its fit found.

    Attributes:
        section: The month.
        fit: The raw parameters, `coefficients` (K⁻¹y), `noise`, `jitter`, `log_likelihood`,
            `converged` and `evaluations`.
    """

    section: CrossSection
    fit: Arrays

    @property
    def month(self) -> pd.Period:
        return self.section.month


@dataclass(frozen=True, eq=False)
class ExpertModel:
    """The GP that is fitted to each month.

    Args:
        kernel: Any GPyTorch kernel. One that cannot learn its variance is given a `ScaleKernel`.
        noise: A fixed noise variance, such as 1e-10. By default each expert learns its own.
        fit_sample: Learn the hyperparameters on this many stocks, then condition on all of them.
        optimiser: The stopping rule.
        mll: The class of the marginal likelihood.
        mixed_precision: For months of over 400 stocks, search for the hyperparameters and solve
            for covariances in float32, each checked in float64. Means are always in float64.
        restarts: Starting points for each expert, of which the likeliest end is kept.
    """

    kernel: Kernel = field(default_factory=InverseLinearKernel)
    noise: float | None = None
    fit_sample: int | None = None
    optimiser: BFGS = field(default_factory=BFGS)
    mll: type[CholeskyLogLikelihood] = GaussianLogLikelihood
    mixed_precision: bool = True
    restarts: int = 1

    def __post_init__(self) -> None:
        require(self.noise is None or self.noise > 0, "noise must be a positive variance, or null.")
        require(self.fit_sample is None or self.fit_sample > 1, "fit_sample must be 2 or more.")
        require(self.restarts > 0, f"restarts is {self.restarts}. Give 1 or more.")

    def check(self, features: Features) -> None:
        """Refuse a kernel that cannot be fitted in batches on these features."""
        check_batching(self.kernel, features.characteristics.shape[1] * len(features.multipliers))

    def fit(
        self, sections: Sequence[CrossSection], executor: Executor, seed: int = 0
    ) -> list[Expert]:
        """An expert for each of the months that have returns."""
        sections = [section for section in sections if section.observed.any()]
        require(sections, "None of the months to fit has a return.")
        self.check(sections[0].features)
        largest = max(section.observed.sum() for section in sections)
        size = executor.resources.batch_size(self._bytes_to_search(int(largest)))
        cores = torch.get_num_threads() if executor.resources.device.type == "cpu" else 1
        size = max(size, _MONTHS_PER_CORE * cores) if cores > 1 else size
        stage = Stage(
            "experts",
            sections,
            lambda batch, resources: self._fit_batch(batch, resources, seed),
            settings=(self, seed if self.fit_sample or self.restarts > 1 else None),
            batch_size=min(size, _LARGEST_BATCH),
        )
        return [Expert(*pair) for pair in zip(sections, executor.run(stage), strict=True)]

    def is_mixed(self, section: CrossSection) -> bool:
        """Whether a month's expert may use float32."""
        return self.mixed_precision and int(section.observed.sum()) > _MOST_IN_FLOAT64

    def posterior(self, expert: Expert, resources: Resources) -> Posterior:
        """The expert on the device, as a batch of one. It factors only if asked for covariances."""
        return self.posteriors([expert], resources)

    def posteriors(self, experts: Sequence[Expert], resources: Resources) -> Posterior:
        """As `posterior`, for several experts as one padded batch."""
        model = self._restored(experts, resources)
        return Posterior(
            model,
            resources.tensor(padded([each.fit["coefficients"] for each in experts])),
            resources.chunk,
        )

    def summary(self, experts: Sequence[Expert]) -> pd.DataFrame:
        """Each expert's size, diagnostics and hyperparameters."""
        host = Resources(torch.device("cpu"), 0)
        scalars = ("log_likelihood", "converged", "evaluations", "jitter", "noise")
        return pd.DataFrame(
            {"month": str(expert.month), "stocks": int(expert.section.observed.sum())}
            | {"fitted_stocks": len(self._sample(expert.section, 0))}
            | {name: expert.fit[name].item() for name in scalars}
            | describe(self._restored([expert], host).covar_module)
            for expert in experts
        )

    def _bytes_to_search(self, stocks: int) -> int:
        return _BYTES_PER_ENTRY * self.restarts * min(stocks, self.fit_sample or stocks) ** 2

    def _fit_batch(
        self, sections: Sequence[CrossSection], resources: Resources, seed: int
    ) -> list[Arrays]:
        def batch_key(section: CrossSection) -> Hashable:
            # Padding moves float32's rounding, and on a CPU large months gain nothing by a batch.
            mixed = self.is_mixed(section)
            return section if mixed and resources.device.type == "cpu" else mixed

        largest = max(int(section.observed.sum()) for section in sections)
        needed = max(self._bytes_to_search(largest), 16 * largest**2)
        share = partial(resources.map, bytes_each=needed)
        return in_groups(
            sections, batch_key, lambda some: self._fit_together(some, resources, seed), share
        )

    def _fit_together(
        self, sections: Sequence[CrossSection], resources: Resources, seed: int
    ) -> list[Arrays]:
        model = self._model(sections, [self._sample(each, seed) for each in sections], resources)
        minimum = model.fit(
            self.optimiser, self.restarts, seed, mixed_precision=self.is_mixed(sections[0])
        )
        found = {_PARAMETER + name: raw for name, raw in model.named_parameters()} | {
            "log_likelihood": -minimum.value,
            "converged": minimum.converged,
            "evaluations": minimum.evaluations,
        }
        fits = by_member({name: tensor[:, None] for name, tensor in found.items()})
        del model
        return [
            self.conditioned(section, fit, resources).fit
            for section, fit in zip(sections, fits, strict=True)
        ]

    def conditioned(self, section: CrossSection, fit: Arrays, resources: Resources) -> Expert:
        """The expert on all of a month's stocks, at the hyperparameters in `fit`."""
        posterior = Posterior(
            self._restored([Expert(section, fit)], resources), chunk=resources.chunk
        )
        coefficients = posterior.coefficients[0].cpu().numpy()
        require(
            np.isfinite(coefficients).all() and np.isfinite(fit["log_likelihood"]).all(),
            f"The expert of {section.month} cannot be fitted: {type(self.kernel).__name__} gives "
            "a covariance that is not finite and positive definite. Check the kernel.",
        )
        variances = on_host({"noise": posterior.noise, "jitter": posterior.jitter})
        return Expert(section, fit | variances | {"coefficients": coefficients})

    def _sample(self, section: CrossSection, seed: int) -> np.ndarray:
        rows = np.flatnonzero(section.observed)
        if self.fit_sample is None:
            return rows
        draws = lottery(section.features.stocks[rows], f"{seed}/{section.month}")
        return np.sort(rows[np.argsort(draws)[: self.fit_sample]])

    def _restored(self, experts: Sequence[Expert], resources: Resources) -> BatchGP:
        sections = [each.section for each in experts]
        model = self._model(
            sections, [np.flatnonzero(each.observed) for each in sections], resources
        )
        return model.adopt(
            {
                name.removeprefix(_PARAMETER): resources.tensor(
                    np.concatenate([each.fit[name] for each in experts])
                )
                for name in experts[0].fit
                if _PARAMETER in name
            }
        )

    def _model(
        self, sections: Sequence[CrossSection], rows: list[np.ndarray], resources: Resources
    ) -> BatchGP:
        """The months as one batch, the smaller ones padded."""
        sizes = np.array([len(each) for each in rows])
        mask = np.arange(sizes.max()) < sizes[:, None]
        filled = list(zip(sections, [np.resize(each, sizes.max()) for each in rows], strict=True))
        inputs = Points(
            resources.tensor(np.stack([each.features.characteristics[at] for each, at in filled])),
            resources.tensor(np.stack([each.features.multipliers for each in sections])),
        )
        # The whole month sets the scale, so that a subsample's hyperparameters carry over.
        scales = np.array([np.sqrt(np.nanmean(each.targets**2)) for each in sections])
        return BatchGP(
            inputs,
            resources.tensor(np.stack([each.targets[at] for each, at in filled])),
            with_scale(self.kernel),
            noise=self.noise,
            mask=None if mask.all() else resources.tensor(mask),
            scale=resources.tensor(scales),
            mll=self.mll,
        )


def points_of(features: Features, resources: Resources, rows: np.ndarray | None = None) -> Points:
    """A month's stocks, or some of them, as a batch of one on the device."""
    characteristics = features.characteristics if rows is None else features.characteristics[rows]
    return Points(
        resources.tensor(characteristics[None]), resources.tensor(features.multipliers[None])
    )


def padded(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """The arrays stacked, each filled with zeros to the largest shape."""
    stacked = np.zeros((len(arrays), *np.max([each.shape for each in arrays], 0)), arrays[0].dtype)
    for place, each in zip(stacked, arrays, strict=True):
        place[tuple(map(slice, each.shape))] = each
    return stacked
