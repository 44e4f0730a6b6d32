"""Likelihoods that take a model's own output in either mode, as in GPyTorch's tutorials."""

from collections.abc import Callable
from typing import Any

from gpytorch.likelihoods import GaussianLikelihood, Likelihood
from torch import Tensor
from torch.distributions import Bernoulli, Distribution

from gpfin_torch.distributions import ExactNormal
from gpfin_torch.errors import require


class Prior(ExactNormal):
    """A function's law on a model's inner scale, before any data.

    Attributes:
        evidence: At the training inputs, from the training targets to their log density. It lets
            GPyTorch's own marginal likelihood see a model's padding, low rank or several outputs.
    """

    evidence: Callable[[Tensor], Tensor | None] | None = None

    def log_prob(self, value: Any) -> Tensor:
        found = self.evidence(value) if self.evidence else None
        return super().log_prob(value) if found is None else found


class ModelLikelihood(GaussianLikelihood):
    """Gaussian noise.

    Its `noise` is on the model's inner scale; a posterior gets it in its own units.
    """

    def __call__(self, input: Any, *arguments: Any, **options: Any) -> Distribution:
        if observed := getattr(input, "observed", None):
            require(not (arguments or options), "The likelihood takes only the model's output.")
            return observed()
        require(
            isinstance(input, Prior) or (self.training and not isinstance(input, ExactNormal)),
            "The likelihood cannot tell the units of this. Hand it the model's output unchanged, "
            "and index, transform or sample afterwards.",
        )
        return super().__call__(input, *arguments, **options)


class LinkLikelihood(Likelihood):
    """Labels of 0 and 1, whose chance is a link of the latent function."""

    def __init__(self, link: Callable[[Tensor], Tensor]) -> None:
        super().__init__()
        self.link = link

    def forward(self, function_samples: Tensor, *arguments: Any, **options: Any) -> Bernoulli:
        return Bernoulli(self.link(function_samples), validate_args=False)

    def marginal(self, function_dist: Any, *arguments: Any, **options: Any) -> Distribution:
        observed = getattr(function_dist, "observed", None)
        return observed() if observed else super().marginal(function_dist, *arguments, **options)
