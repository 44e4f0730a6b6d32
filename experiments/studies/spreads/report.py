"""The spread study's findings and tables."""

from functools import partial
from typing import Any

import pandas as pd

from experiments.report import Chart, Report, Table, convergence
from experiments.report.content import verdict
from experiments.report.uncertainty import uncertainty_exhibits
from experiments.studies.spreads.figures import draw_forecasts, draw_portfolio, draw_surface
from experiments.study import Result

_TESTS = {"clustered": "Clustered by year", "cross_correlation": "Corrected (7)", "plain": "Plain"}
_LOSSES = {"squared_error": "SE", "nll": "NLL"}
_RECORD = {
    "mean": ("Average annual return", ".1%"),
    "volatility": ("Annual standard deviation", ".1%"),
    "sharpe": ("Information ratio", ".2f"),
    "skewness": ("Skewness", ".2f"),
    "excess_kurtosis": ("Excess kurtosis", ".2f"),
    "best_month": ("Best month", ".1%"),
    "worst_month": ("Worst month", ".1%"),
    "months_up": ("Months up", ".0%"),
    "max_drawdown": ("Maximum drawdown", ".1%"),
    "drawdown_days": ("Drawdown, calendar days", "d"),
    "drawdown_from": ("Drawdown from", ""),
    "drawdown_until": ("Drawdown until", ""),
    "fewest_spreads": ("Spreads, fewest", "d"),
    "most_spreads": ("Spreads, most", "d"),
}
_COVERAGE = "In the 95% band"
_LISTED_TRADES = 25


def spread_report(result: Result) -> Report:
    """Tables 1 and 2, and the paper's three figures."""
    metrics, tables = result.metrics, result.tables
    findings, exhibits = [], list[Table | Chart]()
    if comparisons := metrics.get("comparisons"):
        findings += _comparison_findings(comparisons)
        exhibits += [_table_1(comparisons, "clustered"), _sizes(comparisons)]
        exhibits += [_table_1(comparisons, test) for test in ("cross_correlation", "plain")]
    if portfolio := metrics.get("portfolio"):
        findings += _portfolio_findings(portfolio, len(tables["trades"]))
        periods = portfolio["periods"] | (
            {"Selected spreads, afterwards": portfolio["selection"]["later"]}
            if "selection" in portfolio
            else {}
        )
        exhibits += [
            _table_2(periods, metrics["setting"]["cost_bp"]),
            _by_spread(portfolio["spreads"]),
            Chart(
                "The portfolio", partial(draw_portfolio, tables["returns"]), "After costs.", (3, 1)
            ),
            _trades(tables["trades"]),
        ]
    example = tables["example"]
    own = tables["forecasts"].merge(example[["model", "series", "year"]].head(1))
    name = f"{example['series'].iloc[0]} in {example['year'].iloc[0]}"
    exhibits += [
        Chart(
            f"Successive forecasts of {name}",
            partial(draw_forecasts, example, own),
            "The band is the first forecast's 95% interval.",
            (2, 1),
        ),
        Chart(
            "Forecast information ratio of every trade",
            partial(draw_surface, tables["surface"]),
            f"From the first forecast of {name}.",
        ),
    ]
    exhibits += uncertainty_exhibits(tables["forecasts"], by_series=True)
    summary = exhibits.pop(0)
    assert isinstance(summary, Table)
    title = "Commodity spreads" + ", on simulated data" * metrics["setting"]["simulated"]
    return Report(title, findings + convergence(result.record), summary, exhibits)


def _comparison_findings(comparisons: dict[str, Any]) -> list[str]:
    findings = []
    for spread, own in comparisons.items():
        first, *others = own["models"]
        verdicts: dict[bool, list[str]] = {True: [], False: []}
        for model in others:
            test = own["models"][model]["squared_error"]["clustered"]
            if test["p_value"] is not None and test["p_value"] < 0.05:
                verdicts[test["statistic"] < 0].append(model)
        findings.append(
            f"{spread} was forecast from {own['years'][0]} to {own['years'][1]}, with squared errors "
            "clustered by year. " + verdict(verdicts[False], verdicts[True], first)
        )
    return findings


def _portfolio_findings(portfolio: dict[str, Any], trades: int) -> list[str]:
    period, whole = next(iter(portfolio["periods"].items()))
    ratio = "undefined" if whole["sharpe"] is None else f"{whole['sharpe']:.2f}"
    findings = [
        f"From {period}, {trades:,} trades in {len(portfolio['spreads'])} spreads earned "
        f"{whole['mean']:.1%} a year after costs, an information ratio of {ratio}."
    ]
    if selection := portfolio.get("selection"):
        findings.append(
            f"The best of {selection['among']} until {selection['until']} were "
            f"{'; '.join(selection['chosen'])}. "
            f"Afterwards they earned {selection['later']['mean']:.1%} a year."
        )
    return findings


def _table_1(comparisons: dict[str, Any], test: str) -> Table:
    rows = []
    for spread, own in comparisons.items():
        for model, losses in own["models"].items():
            row = {"Spread": spread, "Model": model}
            for loss, label in _LOSSES.items():
                found = losses[loss].get(test, {})
                row |= {label: losses[loss]["mean"]} if test == "clustered" else {}
                row |= {f"{label} DM": found.get("statistic"), f"{label} p": found.get("p_value")}
            leading = test == "clustered" and "coverage" in losses
            rows.append(row | ({_COVERAGE: losses["coverage"]} if leading else {}))
    frame = pd.DataFrame(rows)
    caption = (
        "Normalised losses, and the first model's test against each other one. Negative "
        "favours the first."
    )
    caption += " A dash there means that the variance came out negative." * (test != "clustered")
    formats = dict.fromkeys(frame.columns[2:], ".2f") | {_COVERAGE: ".0%"}
    return Table(f"Table 1. {_TESTS[test]}", frame, formats, caption)


def _sizes(comparisons: dict[str, Any]) -> Table:
    rows = [
        {"Spread": spread} | {label: own["sizes"][test] for test, label in _TESTS.items()}
        for spread, own in comparisons.items()
    ]
    caption = (
        "Rejections at a nominal 5%, between two equal models with simulated random-walk "
        "errors on these very days."
    )
    return Table(
        "The tests' true sizes", pd.DataFrame(rows), dict.fromkeys(_TESTS.values(), ".1%"), caption
    )


def _table_2(periods: dict[str, Any], cost_bp: float) -> Table:
    rows = [
        {"Statistic": label}
        | {
            period: "–" if own[key] is None else format(own[key], spec)
            for period, own in periods.items()
        }
        for key, (label, spec) in _RECORD.items()
    ]
    caption = f"Equal capital in each spread, as half its legs' prices, after {cost_bp:g} bp a leg."
    return Table("Table 2. The portfolio", pd.DataFrame(rows), dict.fromkeys(periods, ""), caption)


def _by_spread(spreads: dict[str, Any]) -> Table:
    shown = [(key, *_RECORD[key]) for key in ("mean", "volatility", "sharpe", "max_drawdown")]
    rows = [
        {"Spread": name} | {label: own[key] for key, label, _ in shown}
        for name, own in spreads.items()
    ]
    return Table("Each spread", pd.DataFrame(rows), {label: spec for _, label, spec in shown})


def _trades(trades: pd.DataFrame) -> Table:
    last = trades.sort_values("entry").tail(_LISTED_TRADES)
    frame = pd.DataFrame(
        {"Spread": last["series"], "Side": last["side"].map({1: "long", -1: "short"})}
        | {
            name.title(): pd.to_datetime(last[name]).dt.date
            for name in ("decided", "entry", "exit")
        }
        | {"Forecast ratio": last["information_ratio"], "Net return": last["net"]}
    )
    return Table(
        "The last trades",
        frame,
        {"Forecast ratio": ".2f", "Net return": ".2%"},
        "trades.parquet has them all.",
    )
