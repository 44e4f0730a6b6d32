"""`GPRegressor` against scikit-learn's regressor: one fit of 2,000 simulated rows and 10 columns.

Both have a variance, a squared exponential with a length scale for each column, and a noise. The
peer is given standardised columns and our starting point.
"""

from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

from experiments.bench import scikit
from experiments.bench.floor import Floor
from experiments.bench.timing import compared, measured, medians
from gpfin_torch.estimators import GPRegressor
from gpfin_torch.tasks import Executor

ROWS, COLUMNS = 2000, 10


def measure(executor: Executor, repeats: int) -> dict[str, Any]:
    """Median seconds and speed-ups, and the worst likelihood of any run."""
    return medians([_paired_run(executor, seed) for seed in range(repeats)])


def _paired_run(executor: Executor, seed: int) -> dict[str, float]:
    random, device = np.random.default_rng(seed), executor.resources.device
    x = random.normal(size=(ROWS, COLUMNS))
    y = (
        np.sin(2 * x[:, 0])
        + x[:, 1] * x[:, 2]
        + 0.3 * x[:, 3:6].sum(1)
        + 0.5 * random.normal(size=ROWS)
    )
    ours, model = measured(device, GPRegressor(device=str(device)).fit, x, y)
    kernel = ConstantKernel(1, scikit.BOUNDS) * RBF(np.full(COLUMNS, COLUMNS**0.5), scikit.BOUNDS)
    standardised = (x - x.mean(0)) / x.std(0), (y - y.mean()) / y.std()
    peer, fitted = measured(device, scikit.regressor, kernel, *standardised)
    reached = fitted.log_marginal_likelihood_value_ - ROWS * np.log(y.std())
    floor = model.n_evaluations_ * Floor(device).step(ROWS)
    return compared(ours, {"scikit_learn": peer}, floor) | {
        "log_likelihood_shortfall": float(reached - model.log_marginal_likelihood_value_)
    }
