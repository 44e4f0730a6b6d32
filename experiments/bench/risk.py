"""The piecewise GP's daily fits on the real S&P 500: 50 neighbours, 10 length scales.

Ours does 500 days, neighbour search included. The peers' loops are timed on every tenth of them,
with the neighbours given, and scaled up.
"""

from typing import Any

import gpytorch
import numpy as np
import torch
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from torch import Tensor

from experiments.bench import scikit
from experiments.bench.floor import Floor
from experiments.bench.plain import PlainGP, exact
from experiments.bench.timing import compared, medians, steady, typical
from gpfin_torch.data import PriceData
from gpfin_torch.forecasters.risk import PiecewiseGP
from gpfin_torch.inference import fit_batch
from gpfin_torch.models import BatchGP
from gpfin_torch.tasks import Executor, Resources

DAYS, EVERY = 500, 10


def measure(executor: Executor, repeats: int) -> dict[str, Any]:
    """Median seconds and speed-ups. Each run takes another stretch of days."""
    prices = PriceData(bundled=["sp500"]).load().series["sp500"].to_numpy()
    ends = [len(prices) - DAYS * (run % 5) for run in range(repeats)]
    runs = [_paired_run(executor.resources, prices[:end]) for end in ends]
    return medians(runs) | {"days": DAYS}


def _paired_run(resources: Resources, prices: np.ndarray) -> dict[str, float]:
    model, first, device = PiecewiseGP(), len(prices) - DAYS, resources.device
    inputs, targets, queries = model.examples(prices, np.arange(first, len(prices)), resources)
    minimum = fit_batch(BatchGP(inputs, targets, model.kernel))
    step = Floor(device, members=DAYS).step(model.neighbours)
    ours = []

    def our_turn() -> None:
        levels = np.array([0.01])
        ours.append(steady(device, model.predict_block, prices, first, levels, resources)[0])

    scales = targets.square().mean(-1, keepdim=True).sqrt()
    some = [each[::EVERY] for each in (inputs, targets / scales, queries)]
    our_turn()
    plain, plain_values = steady(device, lambda: list(map(_gpytorch, *some)))
    arrays = [each.cpu().numpy() for each in some]
    our_turn()
    second, second_values = steady(device, lambda: list(map(_scikit_learn, *arrays)))
    our_turn()
    own = (model.neighbours * scales[:, 0].log() - minimum.value)[::EVERY].mean().item()
    peers = {"gpytorch": plain.times(EVERY), "scikit_learn": second.times(EVERY)}
    return compared(typical(ours), peers, step * minimum.evaluations.double().mean().item()) | {
        "log_likelihood_shortfall": float(max(np.mean(plain_values), np.mean(second_values)) - own)
    }


def _gpytorch(inputs: Tensor, targets: Tensor, query: Tensor) -> float:
    kernel = gpytorch.kernels.ScaleKernel(gpytorch.kernels.RBFKernel(inputs.shape[-1]))
    kernel.base_kernel.lengthscale, kernel.outputscale = 1.5, 1.0
    gp = PlainGP(inputs, targets, kernel)
    value = gp.fit()
    with exact(), torch.no_grad():
        gp.likelihood(gp.eval()(query)).variance.item()
    return value


def _scikit_learn(inputs: np.ndarray, targets: np.ndarray, query: np.ndarray) -> float:
    kernel = ConstantKernel(1, scikit.BOUNDS) * RBF(np.full(inputs.shape[1], 1.5), scikit.BOUNDS)
    gp = scikit.regressor(kernel, inputs, targets)
    gp.predict(query, return_std=True)
    return gp.log_marginal_likelihood_value_
