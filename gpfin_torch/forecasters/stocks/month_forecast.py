"""A month's forecast of a cross-section, and its rows in the forecast table."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpfin_torch.data import CrossSection
from gpfin_torch.data.calendar import month_end


@dataclass(frozen=True, eq=False)
class MonthForecast:
    """One model's forecast of one cross-section.

    Attributes:
        section: The month.
        mean: `n` expected returns.
        deciles: `n` quantiles from 0 (lowest forecasts), or −1 for a stock that is in none.
        covariances: For each decile, the covariance of its stocks' expected returns.
        latent_std: `n` deviations of the expected returns.
        std: `n` deviations of the returns themselves, noise included.
        df: If set, each return's law is Student's t with these degrees of freedom, and not normal.
    """

    section: CrossSection
    mean: np.ndarray
    deciles: np.ndarray
    covariances: list[np.ndarray] | None = None
    latent_std: np.ndarray | None = None
    std: np.ndarray | None = None
    df: float | None = None

    def table(self, model: str) -> pd.DataFrame:
        """The month's rows of the forecast table."""
        return pd.DataFrame(
            {
                "model": model,
                "series": self.section.features.stocks,
                "origin": month_end(self.section.month - 1),
                "target": month_end(self.section.month),
                "mean": self.mean,
                "std": np.nan if self.std is None else self.std,
                "realised": self.section.targets,
                "latent_std": np.nan if self.latent_std is None else self.latent_std,
            }
            | ({} if self.df is None else {"df": self.df})
        )


def forecast_table(forecasts: Iterable[MonthForecast], model: str = "ensemble") -> pd.DataFrame:
    """One row for each stock and month."""
    return pd.concat([forecast.table(model) for forecast in forecasts], ignore_index=True)
