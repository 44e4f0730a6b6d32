"""The yield study's findings, tables and figures."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from experiments.report import Chart, Report, Table, convergence
from experiments.report.bands import band, normal_band
from experiments.report.colours import REFERENCE, colours
from experiments.report.content import verdict
from experiments.report.uncertainty import uncertainty_exhibits
from experiments.study import Result


def yield_report(result: Result) -> Report:
    """The paper's Tables 1 and 2 and Figures 8 to 11, and the comparison of curves."""
    metrics, tables = result.metrics, result.tables
    summary = pd.DataFrame(
        {
            "Series": series,
            "Model": model,
            "RMSE, bp": own["rmse_bp"],
            "95% coverage": own["coverage"],
        }
        | {"DM": own["against_first"]["statistic"], "p-value": own["against_first"]["p_value"]}
        for series, models in metrics["forecasts"].items()
        for model, own in models.items()
    ).astype({"DM": float, "p-value": float})
    first, clear = summary["Model"].iloc[0], summary[summary["p-value"] < 0.05]
    better, worse = (
        rows["Model"] + " on " + rows["Series"]
        for rows in (clear[clear["DM"] > 0], clear[clear["DM"] < 0])
    )
    curves = metrics["left_out"]
    errors = ", ".join(
        f"{own['interior_rmse_bp']:.1f} bp for {model}" for model, own in curves.items()
    )
    findings = [
        f"Yields were forecast one day ahead from {' to '.join(metrics['setting']['period'])}. "
        + verdict(better, worse, first),
        f"Leaving out one interior maturity at a time, the RMSE was {errors}.",
    ]
    left_out = pd.DataFrame(
        {
            model: own["rmse_bp"] | {"All but the ends": own["interior_rmse_bp"]}
            for model, own in curves.items()
        }
    )
    coverage = [
        f"{model}'s 95% bands cover {own['interior_coverage']:.0%} of the interior ones."
        for model, own in curves.items()
        if own["interior_coverage"] is not None
    ]
    hurst = pd.DataFrame(metrics["hurst"]).T.set_axis(
        ["Test period", "All history to its end"], axis=1
    )
    charts = [
        Chart(
            f"The curve of {day:%Y-%m-%d}",
            partial(_curve, rows, tables["left_out"].query("date == @day")),
            "With a 95% band.",
        )
        for day, rows in tables["curves"].groupby("date")
    ]
    for series, rows in tables["forecasts"].groupby("series", sort=False):
        shown = "gp_arx" if "gp_arx" in set(rows["model"]) else rows["model"].iloc[-1]
        charts.append(
            Chart(
                f"One-day forecasts of {series} by {shown}",
                partial(_forecasts, rows[rows["model"] == shown], colours(rows["model"])[shown]),
                "With 95% intervals.",
            )
        )
    return Report(
        "Yield curves" + ", on simulated data" * metrics["setting"]["simulated"],
        findings + convergence(result.record),
        Table(
            "Table 2. One-day forecasts",
            summary,
            {"RMSE, bp": ".2f", "95% coverage": ".1%", "DM": ".2f", "p-value": ".3f"},
            f"A positive Diebold-Mariano statistic beats {first}.",
        ),
        [
            Table(
                "Table 1. Hurst exponents",
                hurst.reset_index(names="Maturity"),
                dict.fromkeys(hurst, ".2f"),
                "By the generalised Hurst estimator of order two, on lags of 1 to 20 days.",
            ),
            Table(
                "RMSE of a yield left out of its curve, bp",
                left_out.reset_index(names="Maturity"),
                dict.fromkeys(curves, ".1f"),
                " ".join(coverage),
            ),
            *reversed(charts),
            *uncertainty_exhibits(tables["forecasts"], by_series=True),
        ],
    )


def _curve(curves: pd.DataFrame, observed: pd.DataFrame, axes: Any) -> None:
    for model, colour in colours(curves["model"]).items():
        own = curves[curves["model"] == model]
        axes.plot(own["years"], own["mean"], color=colour, label=f" {model}")
        normal_band(axes, own, "years", colour)
    axes.plot(observed["years"], observed["realised"], "o", color=REFERENCE, markersize=4)
    axes.set_xscale("function", functions=(lambda years: np.sqrt(np.abs(years)), np.square))
    axes.set(xlabel="Maturity (years)", ylabel="Yield (%)", xlim=(0, None))
    axes.legend()


def _forecasts(rows: pd.DataFrame, colour: str, axes: Any) -> None:
    band(axes, rows["target"], rows["lower"], rows["upper"], colour, 0.25)
    axes.plot(rows["target"], rows["mean"], color=colour, linewidth=0.9, label="forecast")
    axes.plot(
        rows["target"], rows["realised"], ".", color=REFERENCE, markersize=3, label="realised"
    )
    axes.set(ylabel="Yield (%)")
    axes.legend()
