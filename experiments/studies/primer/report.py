"""The primer's report."""

from functools import partial
from typing import Any

import pandas as pd

from experiments.report import Chart, Report, Table
from experiments.report.bands import normal_band
from experiments.report.colours import REFERENCE, colours
from experiments.study import Result

PATHS = 4
_FIGURES = {
    "sinc": "Posteriors of sinc(2x) from seven exact points",
    "fitting": "A periodic kernel before and after fitting",
    "spectral": "The spectral mixture extrapolates a periodic series",
    "hmc": "One fit, against the average over the hyperparameters' posterior",
}


def primer_report(result: Result) -> Report:
    """The findings, tables and figures."""
    tables, exhibits = result.tables, list[Table | Chart]()
    if len(tables["priors"]):
        exhibits.append(
            Chart(
                "Paths from the prior",
                partial(_priors, tables["priors"]),
                grid=(-(-tables["priors"]["kernel"].nunique() // 3), 3),
            )
        )
    for figure, rows in tables["posteriors"].groupby("figure", sort=False):
        exhibits.append(
            Chart(
                _FIGURES[figure],
                partial(_posteriors, rows),
                "The mean with two deviations. The truth is dotted.",
                (1, 2),
            )
        )
    exhibits.append(
        Chart(
            "The covariance that the spectral mixture learned", partial(_learned, tables["learned"])
        )
    )
    if "hmc" in tables:
        exhibits.append(
            Table(
                "The HMC draws",
                tables["hmc"],
                dict.fromkeys(tables["hmc"].columns[1:], ".3g"),
                f"Divergences: {result.metrics['divergences']}.",
            )
        )
    fits = result.metrics["log_likelihood"]
    summary = pd.Series(fits).rename_axis("Panel").reset_index(name="Log-likelihood")
    finding = (
        "On a sum of two waves, the spectral mixture reached a log-likelihood of "
        f"{fits['Spectral mixture']:.1f}, against the squared exponential's {fits['Fitted SE']:.1f}. "
        f"Its covariance falls to {tables['learned']['covariance'].min():.2f}."
    )
    return Report(
        "A primer on Gaussian processes, on simulated points",
        [finding],
        Table("The fits", summary, {"Log-likelihood": ".1f"}),
        exhibits,
    )


def _priors(paths: pd.DataFrame, axes: Any) -> None:
    for panel in axes.flat[paths["kernel"].nunique() :]:
        panel.axis("off")
    for panel, (name, rows) in zip(axes.flat, paths.groupby("kernel", sort=False), strict=False):
        for path, colour in colours(rows.columns[:PATHS]).items():
            panel.plot(rows["x"], rows[path], color=colour, linewidth=0.9)
        panel.set(title=name, xlabel="x", ylabel="f(x)")


def _posteriors(rows: pd.DataFrame, axes: Any) -> None:
    (blue,) = colours("a").values()
    axes[1].sharey(axes[0])
    for panel, (label, own) in zip(axes, rows.groupby("panel", sort=False), strict=True):
        normal_band(panel, own, "x", blue, deviations=2)
        panel.plot(own["x"], own["mean"], color=blue)
        panel.plot(own["x"], own["truth"], ":", own["x"], own["observed"], ".", color=REFERENCE)
        panel.set(title=label, xlabel="x", ylabel="f(x)")


def _learned(learned: pd.DataFrame, axes: Any) -> None:
    axes.plot(learned["lag"], learned["covariance"], color=colours("a")["a"])
    axes.axhline(0, color=REFERENCE, linewidth=0.6)
    axes.set(xlabel="Distance between inputs", ylabel="Covariance")
