"""The trend study's findings, tables and figures."""

from functools import partial
from typing import Any

import pandas as pd

from experiments.report import Chart, Report, Table
from experiments.report.colours import REFERENCE, colours
from experiments.study import Result

_SETTINGS = {"penalty": "λ", "trend_months": "ℓ(μ), months", "risk_months": "ℓ(Σ), months"}
_PERFORMANCE = {
    "sharpe": "Sharpe ratio",
    "mean": "Return",
    "volatility": "Volatility",
    "max_drawdown": "Drawdown",
}
_STATISTICS = {
    "min": "Least",
    "max": "Most",
    "mean": "Mean",
    "std": "Deviation",
    "vix_correlation": "Correlation with VIX",
}
_OVERSHOOT = 1.5
_COLOURS = colours(["bayesian", "naive", "random"])


def trend_report(result: Result) -> Report:
    """Tables 3 and 4, and the paper's figures."""
    setting, periods = result.metrics["setting"], result.metrics["periods"]

    def frame(key: str, label: str, columns: dict[str, str]) -> pd.DataFrame:
        return pd.DataFrame(
            {"Period": period, label: _SETTINGS.get(name, name)}
            | {text: own[column] for column, text in columns.items()}
            for period, judged in periods.items()
            for name, own in judged[key].items()
        )

    gaps = frame(
        "bayesian_less",
        "Bayesian less",
        {"difference": "Difference", "lower": "2.5%", "upper": "97.5%"},
    )
    findings = [
        f"{row[0]}: the Bayesian strategy's Sharpe ratio less the {row[1]} one's is "
        f"{row[2]:+.2f}, with a 95% "
        f"interval of {row[3]:+.2f} to "
        f"{row[4]:+.2f}{', which includes zero' * (row[3] <= 0 <= row[4])}."
        for row in gaps.dropna().itertuples(index=False)
    ]
    wildest = max(own["volatility"] for each in periods.values() for own in each["models"].values())
    if wildest > _OVERSHOOT * setting["volatility"]:
        findings.append(
            f"Volatility reached {wildest:.1%} against a limit of {setting['volatility']:.1%}, "
            "which bounds only its estimate. Do not compare these returns as if at equal risk."
        )
    rate = setting.get("financing_rate")
    cash = rate if isinstance(rate, str) else f"{rate or 0:.2%} a year"
    financed = f", and in excess of {cash}" if rate else ""
    formats = dict.fromkeys(_PERFORMANCE.values(), ".1%") | {"Sharpe ratio": ".2f"}
    return Report(
        "Trend following" + ", on simulated data" * setting["simulated"],
        findings,
        Table(
            "Table 3. Backtests",
            frame("models", "Model", _PERFORMANCE),
            formats,
            f"Annualised, after costs of {setting['cost_bp']:g} bp{financed}.",
        ),
        [
            Table(
                "Differences in Sharpe ratio",
                gaps,
                dict.fromkeys(gaps.columns[2:], ".2f"),
                "By a stationary bootstrap of daily returns.",
            ),
            Table(
                "Table 4. The Bayesian strategy's best settings",
                frame("settings", "Setting", _STATISTICS),
                dict.fromkeys(_STATISTICS.values(), ".2f"),
            ),
            Chart("Cumulative performance", partial(_performance, result.tables["returns"])),
            Chart(
                "The best settings at each date",
                partial(_paths, result.tables["settings"]),
                grid=(3, 1),
            ),
        ],
    )


def _performance(returns: pd.DataFrame, axes: Any) -> None:
    for model, rows in returns.groupby("model", sort=False):
        axes.plot(
            rows["date"], 100 * (1 + rows["net"]).cumprod(), color=_COLOURS[model], label=model
        )
    axes.set(ylabel="Value of 100 invested")
    axes.legend()


def _paths(settings: pd.DataFrame, axes: Any) -> None:
    own = settings.query("model == 'bayesian' and rank == 1").set_index("date")
    for panel, (name, label) in zip(axes, _SETTINGS.items(), strict=True):
        panel.step(own.index, own[name], where="post", color=_COLOURS["bayesian"])
        panel.set(ylabel=label, yscale="log" if name == "penalty" else "linear")
    if own["vix"].notna().any():
        beside = axes[1].twinx()
        beside.plot(own["vix"], ":", color=REFERENCE)
        beside.set(ylabel="VIX (dotted)")
        beside.grid(False)
    axes[0].yaxis.set_major_formatter("{x:g}")
    axes[0].yaxis.set_minor_formatter("")
