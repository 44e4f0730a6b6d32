"""The peers must solve the same problems as the product. Nothing here depends on a time."""

import numpy as np
import pytest
import torch
from scipy.optimize import approx_fprime

from experiments.bench import ensemble, scikit, spreads, subclass
from gpfin_torch.kernels import AugmentedRQKernel
from gpfin_torch.tasks import Executor

POINTS = np.column_stack([np.random.default_rng(0).normal(size=(6, 2)), [1, 1, 2, 2, 3, 3]])


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr("experiments.bench.timing._SETTLING_SECONDS", 0)


@pytest.mark.parametrize(
    ("case", "error"), [(ensemble, "float64_prediction_error"), (subclass, "prediction_error")]
)
def test_both_peers_give_our_forecasts(case, error):
    assert case.measure(Executor("cpu"), 1, stocks=30)[error] < 1e-6


@pytest.mark.parametrize(
    "kernel",
    [
        scikit.NormScaled(np.array([0.4, 2, 3]), lambda z: 1 / (1 + z), lambda z: z / (1 + z)),
        scikit.AugmentedRQ(np.array([1.5, 0.7, 0.2, 1, 2])),
    ],
    ids=["stocks", "spreads"],
)
def test_scikit_learns_kernels_have_true_gradients(kernel):
    numerical = approx_fprime(kernel.theta, lambda at: kernel.clone_with_theta(at)(POINTS).ravel())
    np.testing.assert_allclose(
        kernel(POINTS, eval_gradient=True)[1].reshape(36, -1), numerical, atol=1e-6
    )


@torch.no_grad()
def test_the_three_spread_kernels_start_alike():
    points = torch.from_numpy(POINTS)
    ours = AugmentedRQKernel(2)(points).to_dense()
    second = scikit.AugmentedRQ(np.array([1, 1, 0.2, 2**0.5, 2**0.5]))(POINTS)
    np.testing.assert_allclose(spreads.PlainKernel(2).double()(points).to_dense(), ours, atol=1e-6)
    np.testing.assert_allclose(second, ours)
