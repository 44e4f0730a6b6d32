"""Bayesian optimisation of any black-box function, over BoTorch.

Importing BoTorch makes GPyTorch's own models exact by default, for the whole process. The models of
this package are exact either way.
"""

from gpfin_torch.bayesopt.acquisitions import (
    Acquisition,
    ExpectedImprovement,
    KnowledgeGradient,
    PredictiveEntropySearch,
    ProbabilityOfImprovement,
)
from gpfin_torch.bayesopt.optimiser import BayesianOptimiser
from gpfin_torch.bayesopt.search import RandomSearch
from gpfin_torch.bayesopt.space import Integer, LogReal, Parameter, Real
from gpfin_torch.bayesopt.surrogate import as_botorch

__all__ = [
    "Acquisition",
    "BayesianOptimiser",
    "ExpectedImprovement",
    "Integer",
    "KnowledgeGradient",
    "LogReal",
    "Parameter",
    "PredictiveEntropySearch",
    "ProbabilityOfImprovement",
    "RandomSearch",
    "Real",
    "as_botorch",
]
