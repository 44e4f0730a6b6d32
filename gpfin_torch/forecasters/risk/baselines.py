"""The standard risk models. The GARCH family is fitted by `arch`."""

import warnings
from typing import Any, Literal

import numpy as np
from scipy.signal import lfilter

from gpfin_torch.errors import require
from gpfin_torch.forecasters.risk.model import (
    DailyRiskModel,
    Risk,
    RiskModel,
    empirical_tail,
    simple_returns,
)
from gpfin_torch.forecasters.risk.paths import (
    PATHS,
    Dynamics,
    chances,
    path_risk,
    resampled,
    shuffled_days,
)
from gpfin_torch.tasks import Arrays, Resources

_NO_MOVE = 1e-3  # Of a deviation, so that accrued interest or rounding is no move.
_MOST_STALE, _FEWEST_MOVES = 0.05, 10


class HistoricalSimulation(DailyRiskModel):
    """The distribution of the last `window` returns."""

    def __init__(self, window: int = 250) -> None:
        require(window > 1, f"window is {window}. Give 2 or more days.")
        self.history = window

    def predict(self, returns: np.ndarray, levels: np.ndarray) -> Risk:
        recent = returns[-self.history :]
        return Risk(recent.mean(), recent.std(ddof=1), *empirical_tail(recent, levels))

    def predict_block(
        self,
        prices: np.ndarray,
        first: int,
        levels: np.ndarray,
        resources: Resources,
        horizon: int = 1,
    ) -> Arrays:
        if horizon == 1:
            return super().predict_block(prices, first, levels, resources)
        # Paths of days drawn from the window. A fifth of the usual number, since each origin has
        # its own.
        picks = shuffled_days(np.arange(PATHS // 5) % self.history, horizon)
        growth = prices[1:] / prices[:-1]
        totals = (
            growth[origin - self.history :][picks].prod(0) - 1
            for origin in range(first, len(prices))
        )
        days = [(each.mean(), each.std(), *empirical_tail(each, levels)) for each in totals]
        return dict(zip(Risk._fields, map(np.array, zip(*days, strict=True)), strict=True))


class Garch(RiskModel):
    """GARCH(1,1) with a constant mean, fitted on all earlier returns.

    Stale prices would draw the fitted variance to zero. So where over 5% of the days are unchanged,
    it is a model of the days that moved, mixed with the recent chance of no move.

    Args:
        asymmetric: Whether to add the GJR term for falls.
        distribution: Of the standardised returns.
        refit_every: Days between fits. The variance is updated daily.
    """

    history = 500

    def __init__(
        self,
        asymmetric: bool = False,
        distribution: Literal["normal", "t", "skewt"] = "t",
        refit_every: int = 250,
    ) -> None:
        require(refit_every > 0, f"refit_every is {refit_every}. Give 1 or more days.")
        self.asymmetric, self.distribution, self.block_days = asymmetric, distribution, refit_every

    def predict_block(
        self,
        prices: np.ndarray,
        first: int,
        levels: np.ndarray,
        resources: Resources,
        horizon: int = 1,
    ) -> Arrays:
        returns = simple_returns(prices)
        scale = returns[:first].std()
        require(scale > 0, f"The first {first + 1} prices never move. Start the series later.")
        moved = np.abs(returns) > _NO_MOVE * scale
        if moved[:first].mean() >= 1 - _MOST_STALE:
            moved[:] = True
        known, chance = (
            returns[:first][moved[:first]] / scale,
            moved[:first][-self.history :].mean(),
        )
        require(
            len(known) >= _FEWEST_MOVES and chance > 0,
            f"Only {len(known)} of the first {first:,} returns are moves, and {chance:.0%} of the "
            "latest. That is too few for a GARCH: use HistoricalSimulation, or weekly prices.",
        )
        fit = fitted_garch(known, self.asymmetric, self.distribution)
        # The recursion is run here because arch bounds its variances by the whole sample's.
        found = fit.params
        shocks = np.r_[known[-1], returns[first:][moved[first:]] / scale] - found["mu"]
        news = (
            found["omega"]
            + (found["alpha[1]"] + found.get("gamma[1]", 0) * (shocks < 0)) * shocks**2
        )
        carried = [found["beta[1]"] * np.asarray(fit.conditional_volatility)[-1] ** 2]
        std = scale * np.sqrt(lfilter([1], [1, -found["beta[1]"]], news, zi=carried)[0].clip(0))
        std = std[np.r_[0, moved[first:].cumsum()]]
        converged = np.full(len(std), fit.convergence_flag == 0 and not _collapsed(fit))
        if horizon > 1:
            # The days that move are so many of the horizon's.
            draws = shuffled_days(self.standardised_draws(fit), max(1, round(chance * horizon)))
            return path_risk(std, dynamics_of(fit, scale), draws, levels) | {"converged": converged}
        mean, tails = scale * found["mu"], np.minimum(levels / chance, 0.5)
        var, es = (mean + np.outer(std, each) for each in self.standardised_tail(fit, tails))
        if chance < 1:
            # If falls are rarer than the level, its quantile is a day without a move.
            var, es = var * (tails < 0.5), es * tails * chance / levels
        return {
            "mean": np.full_like(std, chance * mean),
            "std": np.sqrt(chance * std**2 + chance * (1 - chance) * mean**2),
            "var": var,
            "es": es,
            "converged": converged,
        }

    def standardised_draws(self, fit: Any) -> np.ndarray:
        """Evenly spread quantiles of the standardised returns, for paths."""
        law, shape = _law(fit)
        return np.asarray(law.ppf(chances(), shape))

    def standardised_tail(self, fit: Any, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The VaR and ES of the standardised returns, from an `arch` result."""
        law, shape = _law(fit)
        var = np.asarray(law.ppf(levels, shape))
        return var, np.array([law.partial_moment(1, each, shape) for each in var]) / levels


class FilteredSimulation(Garch):
    """Filtered historical simulation: a GARCH variance, and the tail of its own past residuals."""

    def __init__(self, asymmetric: bool = False, refit_every: int = 250) -> None:
        super().__init__(asymmetric, "normal", refit_every)

    def standardised_tail(self, fit: Any, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return empirical_tail(np.asarray(fit.std_resid), levels)

    def standardised_draws(self, fit: Any) -> np.ndarray:
        return resampled(np.asarray(fit.std_resid), 1)[0]


def fitted_garch(returns: np.ndarray, asymmetric: bool, distribution: Any) -> Any:
    """`arch`'s result, for returns of about unit size."""
    from arch import arch_model  # Two seconds to import.

    model = arch_model(returns, o=int(asymmetric), dist=distribution, rescale=False)
    with warnings.catch_warnings(action="ignore"):
        return model.fit(disp="off", show_warning=False)


def dynamics_of(fit: Any, scale: float) -> Dynamics:
    """Those of a fit to returns that were divided by `scale`."""
    found = fit.params
    return Dynamics(
        scale * found["mu"],
        scale**2 * found["omega"],
        found["alpha[1]"],
        found.get("gamma[1]", 0),
        found["beta[1]"],
    )


def _law(fit: Any) -> tuple[Any, np.ndarray]:
    """The distribution of an `arch` result's standardised returns, and its fitted shape."""
    law = fit.model.distribution
    return law, fit.params.to_numpy()[len(fit.params) - law.num_params :]


def _collapsed(fit: Any) -> bool:
    """Whether the fit breaks its own 1% quantile on over 5% of the days that it was fitted to."""
    law, shape = _law(fit)
    return bool(np.mean(np.asarray(fit.std_resid) < law.ppf(0.01, shape)) > 0.05)
