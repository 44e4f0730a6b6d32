import gpytorch
import numpy as np
import pandas as pd
import pytest
import torch

from gpfin_torch.forecasters import EqualWeights, ExpertEnsemble, ExpertModel, forecast_table
from gpfin_torch.inference import BFGS
from gpfin_torch.kernels import InverseLinearKernel, NormScaledSE
from gpfin_torch.tasks import Executor
from tests.samples import dense_posterior, panel_of, stock_frame

PANEL = panel_of(stock_frame(stocks=430, months=4))


class WithConstant(gpytorch.kernels.RBFKernel):
    def forward(self, x1, x2, **params):
        rotation = torch.eye(x1.shape[-1], dtype=torch.float64)
        return super().forward(x1 @ rotation, x2 @ rotation, **params)


def walk(device="cpu", window=1, **settings):
    model = ExpertEnsemble(ExpertModel(**settings), window, EqualWeights())
    return model.walk_forward(PANEL, "2000-04", "2000-04", executor=Executor(device))


def test_forecasts_stay_within_a_thousandth_of_a_deviation():
    exact, mixed = (forecast_table(walk(mixed_precision=each)) for each in (False, True))
    columns = ["mean", "std", "latent_std"]
    errors = (exact[columns] - mixed[columns]).abs().max(axis=1) / exact["std"]
    assert 0 < errors.max() < 1e-3


@pytest.mark.parametrize(("mixed", "least", "most"), [(True, 1e-10, 1e-4), (False, 0, 1e-10)])
def test_means_are_exact_and_only_covariances_are_rounded(mixed, least, most):
    found = walk(mixed_precision=mixed)
    (forecast,), (expert,) = found, found.experts
    fitted = found.model.expert.summary([expert]).iloc[0]
    mean, covariance = dense_posterior(expert.section, fitted, forecast.section.features)
    np.testing.assert_allclose(forecast.mean, mean, atol=1e-11)
    assert least <= np.abs(forecast.latent_std**2 / covariance.diagonal() - 1).max() < most


@pytest.mark.parametrize(
    "settings",
    [
        {"kernel": NormScaledSE(beta=30), "noise": 1e-12, "optimiser": BFGS(1e9)},
        {"kernel": WithConstant(), "optimiser": BFGS(5)},
    ],
    ids=["ill-conditioned", "float64 constant"],
)
def test_what_float32_cannot_do_is_done_in_float64(settings):
    exact, mixed = (
        forecast_table(walk(mixed_precision=each, **settings)) for each in (False, True)
    )
    pd.testing.assert_frame_equal(exact, mixed, check_exact=True)


def test_a_large_months_fit_is_the_same_in_any_company():
    together = walk(window=2).experts[-1].fit
    for name, alone in walk().experts[-1].fit.items():
        np.testing.assert_array_equal(together[name], alone)


def test_the_accelerator_gives_the_cpus_forecasts(accelerator):
    kernel = InverseLinearKernel()
    tables = [forecast_table(walk(each, 2, kernel=kernel)) for each in (accelerator, "cpu")]
    pd.testing.assert_frame_equal(*tables, atol=1e-4)
