"""Two rivals that `arch` lacks: a GARCH with a measure of each day's variance, and CAViaR."""

import numpy as np
from scipy.optimize import minimize
from scipy.signal import lfilter

from gpfin_torch.errors import require
from gpfin_torch.forecasters.risk.model import RiskModel, simple_returns
from gpfin_torch.tasks import Arrays, Resources


class _Refitted(RiskModel):
    history = 500

    def __init__(self, refit_every: int = 250) -> None:
        require(refit_every > 0, f"refit_every is {refit_every}. Give 1 or more days.")
        self.block_days = refit_every


class GarchX(_Refitted):
    """GJR with skewed-t returns, and the day's range or realised variance x as a further input.

    σ²' = ω + (α + γ 1[ε < 0]) ε² + δx + βσ². A study leaves it out where there is no such input.

    Args:
        refit_every: Days between fits.
    """

    def predict_block(
        self,
        prices: np.ndarray,
        first: int,
        levels: np.ndarray,
        resources: Resources,
        variances: np.ndarray | None = None,
    ) -> Arrays:
        from arch.univariate import SkewStudent  # Two seconds to import.

        returns, scale = _standardised(prices, first)
        measure = np.full(len(returns), np.nan) if variances is None else variances
        known = np.isfinite(measure[:first])
        level = (
            np.mean(returns[:first][known] ** 2) / np.mean(measure[:first][known])
            if known.any()
            else np.nan
        )
        measure, law = (
            np.where(np.isfinite(measure * level), measure * level, returns**2),
            SkewStudent(),
        )

        def path(theta: np.ndarray, days: int) -> tuple[np.ndarray, np.ndarray]:
            mean, omega, alpha, gamma, delta, beta = theta[:6]
            shocks = returns[:days] - mean
            news = omega + (alpha + gamma * (shocks < 0)) * shocks**2 + delta * measure[:days]
            return shocks, _recursion(news, beta, 1.0)

        def loss(theta: np.ndarray) -> float:
            shocks, variance = path(theta, first)
            return (
                -float(law.loglikelihood([1 / theta[6], theta[7]], shocks, variance[:-1])) / first
            )

        bounds = [
            (-1, 1),
            (1e-6, 1),
            (0, 1),
            (0, 1),
            (0, 1.5),
            (0, 0.999),
            (0.005, 0.45),
            (-0.9, 0.9),
        ]
        fit = minimize(
            loss, [0, 0.02, 0.02, 0.08, 0.1, 0.82, 0.12, 0], method="SLSQP", bounds=bounds, tol=1e-9
        )
        std, shape = scale * np.sqrt(path(fit.x, len(returns))[1][first:]), [1 / fit.x[6], fit.x[7]]
        quantiles = np.asarray(law.ppf(levels, shape))
        shortfalls = np.array([law.partial_moment(1, each, shape) for each in quantiles]) / levels
        mean = np.full(len(std), scale * fit.x[0])
        var, es = (mean[:, None] + np.outer(std, each) for each in (quantiles, shortfalls))
        return {
            "mean": mean,
            "std": std,
            "var": var,
            "es": es,
            "converged": np.full(len(std), fit.success),
        }


class Caviar(_Refitted):
    """Engle and Manganelli's asymmetric-slope CAViaR, with Taylor's equation for the ES.

    −VaR' = b₀ + b₁r⁺ + b₂r⁻ − b₃VaR, and ES = k VaR, all fitted by the Fissler-Ziegel loss.

    Args:
        refit_every: Days between fits.
    """

    gives_deviation = False

    def predict_block(
        self, prices: np.ndarray, first: int, levels: np.ndarray, resources: Resources
    ) -> Arrays:
        returns, scale = _standardised(prices, first)
        var, es, converged = map(
            np.array, zip(*(_caviar(returns, first, each) for each in levels), strict=True)
        )
        days = len(prices) - first
        return {
            "mean": np.zeros(days),
            "std": np.full(days, np.nan),
            "var": scale * var.T,
            "es": scale * es.T,
            "converged": np.full(days, converged.all()),
        }


def _caviar(returns: np.ndarray, first: int, level: float) -> tuple[np.ndarray, np.ndarray, bool]:
    rises, falls = returns.clip(0), (-returns).clip(0)
    usual = max(-np.quantile(returns[:first], level), 1e-3)

    def depths(theta: np.ndarray, days: int) -> np.ndarray:
        return _recursion(
            usual * (theta[0] + theta[1] * rises[:days] + theta[2] * falls[:days]), theta[3], usual
        )

    def multiple(depth: np.ndarray) -> float:
        """The best k, which has a closed form."""
        return 1 + np.mean((falls[:first] / depth - 1).clip(0)) / level

    def loss(theta: np.ndarray) -> float:
        depth = depths(theta, first)[:-1]
        return np.log(multiple(depth)) + np.mean(np.log(depth))

    bounds = [(1e-4, 2), (0, 1), (0, 1), (0, 0.995)]
    starts = [
        [(1 - beta) * 0.2, (1 - beta) * (1 - lean), (1 - beta) * (1 + lean), beta]
        for beta in (0.7, 0.85, 0.93, 0.97)
        for lean in (0, 0.5, 0.9)
    ]
    fits = [
        minimize(
            loss, start, method="Nelder-Mead", bounds=bounds, options={"xatol": 1e-3, "fatol": 1e-5}
        )
        for start in sorted(np.array(starts), key=loss)[:2]
    ]
    best = min(fits, key=lambda fit: fit.fun)
    depth = depths(best.x, len(returns))
    return -depth[first:], -multiple(depth[:first]) * depth[first:], best.success


def _standardised(prices: np.ndarray, first: int) -> tuple[np.ndarray, float]:
    returns = simple_returns(prices)
    scale = returns[:first].std()
    require(scale > 0, f"The first {first + 1} prices never move. Start the series later.")
    return returns / scale, scale


def _recursion(news: np.ndarray, memory: float, start: float) -> np.ndarray:
    """x₀ = start, and then each x is the news plus `memory` times the x before."""
    return np.r_[start, lfilter([1], [1, -memory], news, zi=[memory * start])[0]]
