"""Coordinates in which a step of 1 is a large move, whatever the units of the inputs."""

from dataclasses import dataclass
from typing import Any, Self

import torch
from torch import Tensor

from gpfin_torch.kernels import SpectralMixture


@dataclass(frozen=True)
class Coordinates:
    """From an optimiser's point to the raw parameters. Most of ours are logarithms already.

    Attributes:
        unit: `members x p` multipliers, for parameters such as a frequency that have units.
        softplus: Which of the `p` are behind GPyTorch's softplus. Above 1 that is no longer like an
            exponential, so they are searched by their logarithm there.
    """

    unit: Tensor
    softplus: Tensor

    @classmethod
    def of(cls, model: Any) -> Self | None:
        """Those of a batched model, or None if its raw parameters serve as they are."""
        units, softplus = {}, set()
        for part in model.modules() if isinstance(model, torch.nn.Module) else ():
            if isinstance(part, SpectralMixture):
                units[id(part.frequencies)] = part.bandwidths.detach()
            for name, raw in part.named_parameters(recurse=False):
                transform = getattr(getattr(part, f"{name}_constraint", None), "_transform", None)
                softplus |= {id(raw)} if isinstance(transform, torch.nn.Softplus) else set()
        if not (units or softplus):
            return None
        learned = model.learned_parameters()
        unit = [units.get(id(raw), torch.ones_like(raw)).reshape(len(raw), -1) for raw in learned]
        flags = [id(raw) in softplus for raw in learned for _ in range(raw[0].numel())]
        return cls(torch.cat(unit, -1), torch.tensor(flags).to(unit[0].device))

    def point(self, raw: Tensor) -> Tensor:
        """The optimiser's `members x p` point."""
        return torch.where(self.softplus & (raw > 1), raw.log() + 1, raw / self.unit)

    def raw(self, point: Tensor, members: Tensor) -> tuple[Tensor, Tensor]:
        """The raw parameters of some members, and their slopes in the point."""
        large, grown, unit = self.softplus & (point > 1), (point - 1).exp(), self.unit[members]
        return grown.where(large, point * unit), grown.where(large, unit)
