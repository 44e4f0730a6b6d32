"""Small models whose `state_dict`, as release 1.0.0 saved it after a fit, is a fixture."""

import numpy as np
import torch

from gpfin_torch import kernels, models

X = torch.from_numpy(np.linspace(0, 3, 24))[None, :, None]
Y = 5 * (2 * X[..., 0]).sin() + torch.from_numpy(np.random.default_rng(0).normal(size=24))


def released_models():
    kernel = kernels.Scaled(kernels.SE())
    return {
        "exact": models.BatchGP(X, Y, kernels.InverseLinearKernel()),
        "sparse": models.SubsetOfRegressors(X, Y, kernel, 6),
        "committee": models.Committee(X[0], Y[0], kernel, 2),
        "student": models.MultiOutputProcess(X, torch.stack([Y, Y**2], -1), kernels.SE(), df=4),
        "laplace": models.LaplaceClassifier(X, Y > 2, kernel),
    }
