"""Reading a kernel's hyperparameters, and finding those that set its overall size."""

import copy

import torch
from gpytorch.constraints import Interval
from gpytorch.kernels import AdditiveKernel, Kernel, ProductKernel
from torch import Tensor

from gpfin_torch.kernels.norm_scaled import NormScaledKernel
from gpfin_torch.kernels.standard import Scaled

Variance = tuple[Tensor, Interval]
"""A raw parameter, and the constraint that turns it into a variance."""

_VARIANCES = ("raw_outputscale", "raw_variance", "raw_series_scale")


def with_scale(kernel: Kernel) -> Kernel:
    """The kernel itself if it can learn its variance, or else inside `Scaled`."""
    names = [name for name, _ in kernel.named_parameters()]
    if any(name.endswith(("raw_outputscale", "raw_variance")) for name in names):
        return kernel
    return Scaled(copy.deepcopy(kernel))


def variances(kernel: Kernel) -> list[Variance]:
    """The free parameters that together multiply the whole kernel. Empty if none are known to."""
    if isinstance(kernel, AdditiveKernel):
        terms = [variances(term) for term in kernel.kernels]
        return [each for term in terms for each in term] if all(terms) else []
    found = [
        (raw, constraint)
        for name, raw, constraint in kernel.named_parameters_and_constraints()
        if name in _VARIANCES
    ]
    free = all(raw.requires_grad and _unbounded(constraint) for raw, constraint in found)
    return found if free else []


def _unbounded(constraint: Interval | None) -> bool:
    if constraint is None or not constraint.enforced:
        return False
    return bool(((constraint.lower_bound == 0) & constraint.upper_bound.isinf()).all())


@torch.no_grad()
def natural_values(kernel: Kernel) -> dict[str, Tensor]:
    """Each hyperparameter on its own scale, under its path within the kernel."""
    values = {}
    for name, raw, constraint in kernel.named_parameters_and_constraints():
        path, _, last = name.rpartition(".")
        owner = kernel.get_submodule(path)
        if isinstance(owner, NormScaledKernel) and last == "raw_alpha":
            value = owner.value("alpha")
        else:
            value = raw.clone() if constraint is None else constraint.transform(raw)
        values[name.replace("raw_", "")] = value.detach()
    return values


def overall_variances(kernel: Kernel, path: str = "") -> list[str]:
    """The names among `natural_values` that carry the targets' units, squared."""
    own = [path + name.removeprefix("raw_") for name in kernel._parameters if name in _VARIANCES]
    if own or not isinstance(kernel, AdditiveKernel | ProductKernel):
        return own
    parts = [
        overall_variances(part, f"{path}kernels.{at}.") for at, part in enumerate(kernel.kernels)
    ]
    if isinstance(kernel, AdditiveKernel):
        return [name for names in parts for name in names]
    return next(filter(None, parts), [])


def describe(kernel: Kernel) -> dict[str, float]:
    """The single-valued hyperparameters of one member, on their own scales."""
    return {name: each.item() for name, each in natural_values(kernel).items() if each.numel() == 1}
