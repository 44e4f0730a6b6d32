"""The exhibits on whether a study's deviations are right."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from experiments.report.colours import REFERENCE, colours
from experiments.report.content import Chart, Table, section
from gpfin_torch.evaluation import calibration, predictive_scores
from gpfin_torch.evaluation.uncertainty import COVERED

_BINS = 20


def uncertainty_exhibits(
    forecasts: pd.DataFrame, caption: str = "", by_series: bool = False
) -> list[Table | Chart]:
    """Coverage and scores, and the PIT histogram, of a forecast table's rows that have a `std`."""
    if "lower" in forecasts and "df" not in forecasts:
        return []  # Release 1.0.0 did not store which laws are Student's.
    scored = predictive_scores(forecasts)
    if scored.empty:
        return []
    labels = {
        "series": "Series",
        "model": "Model",
        "forecasts": "Forecasts",
        "log_score": "Log score",
        "crps": "CRPS",
    }
    shares = {f"coverage_{each}": f"In {each}%" for each in COVERED}
    frame = calibration(scored, ["series", "model"] if by_series else "model").rename(
        columns=labels | shares
    )
    formats = dict.fromkeys(shares.values(), ".1%") | {
        "Forecasts": ",d",
        "Log score": ".3f",
        "CRPS": ".4g",
    }
    return section(
        "Is the uncertainty right?",
        Table(
            "Coverage and scores",
            frame,
            formats,
            "The share of outcomes inside each central interval. The log score is the mean log "
            f"density, where higher is better. {caption}",
        ),
        Chart(
            "PIT histogram",
            partial(_histogram, scored[["model", "pit"]]),
            "It is flat if the forecast laws are right. A hump means intervals that are too "
            "wide, and high ends mean tails that are too thin.",
        ),
    )


def _histogram(scored: pd.DataFrame, axes: Any) -> None:
    for model, colour in colours(scored["model"]).items():
        heights, edges = np.histogram(
            scored.loc[scored["model"] == model, "pit"], _BINS, (0, 1), density=True
        )
        axes.stairs(heights, edges, color=colour, linewidth=1.5, label=f" {model}", baseline=None)
    axes.axhline(1, color=REFERENCE, linewidth=0.7, linestyle="--")
    axes.set(xlabel="PIT", ylabel="Density", ylim=(0, None))
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
