"""The risk study's findings, tables and figures."""

from functools import partial
from typing import Any

import pandas as pd

from experiments.report import Chart, Report, Table, convergence
from experiments.report.colours import REFERENCE, colours
from experiments.report.content import counted, section
from experiments.report.uncertainty import uncertainty_exhibits
from experiments.study import Result

_SIGNIFICANCE = 0.05
_TESTS = {
    "kupiec": "Kupiec",
    "christoffersen": "Christoffersen",
    "independence": "Independence",
    "acerbi_szekely": "ES test",
}
_LEVEL = {"Level": ".2%"}
_MOST_FIGURES = 12


def risk_report(result: Result) -> Report:
    """Which models are among the best, and which fail."""
    forecasts, horizon = (
        result.tables["forecasts"],
        result.metrics.get("setting", {}).get("horizon", 1),
    )
    cases = [
        ({"Series": series, "Level": float(level), "Model": model}, scores)
        for series, levels in result.metrics["series"].items()
        for level, models in levels.items()
        for model, scores in models.items()
    ]
    tested = forecasts.dropna(subset="realised")
    groups = list(tested.groupby(["series", "level"], sort=False))
    caption = "Grey: returns. Coloured: the VaR. Black: exceptions."
    charts = [
        Chart(
            f"{series}: returns against the {100 * level:g}% VaR",
            partial(_exceptions, rows),
            caption,
            (-(-rows["model"].nunique() // 2), min(2, rows["model"].nunique())),
        )
        for (series, level), rows in groups[:_MOST_FIGURES]
    ]
    exhibits = section(
        "The latest forecast",
        _latest(forecasts, horizon),
        *_contributions(result.tables.get("contributions")),
    )
    title = f"{horizon}-day " * (horizon > 1) + "Value at Risk and Expected Shortfall"
    if not cases:
        summary = exhibits.pop(0)
        assert isinstance(summary, Table)
        return Report(title, _findings(result), summary, exhibits)
    exhibits += section(
        "Backtests", _tests(cases, horizon), _losses(cases), _windows(result.tables["windows"])
    )
    exhibits += section("Each model's VaR", *charts)
    normal = "Each forecast is taken as normal here, so this judges its deviation and not its VaR."
    exhibits += uncertainty_exhibits(
        tested[tested["level"] == tested["level"].iloc[0]], normal, by_series=True
    )
    (series, level), rows = groups[0]
    own = rows[rows["model"] == rows["model"].iloc[0]]
    lead = Chart(
        f"{series}: the first model's {100 * level:g}% VaR", partial(_exceptions, own), caption
    )
    return Report(title, _findings(result), _summary(cases), exhibits, lead)


def _failed(scores: dict[str, Any]) -> list[str]:
    p_values = {label: scores[test]["p_value"] for test, label in _TESTS.items()}
    return [label for label, p in p_values.items() if p is not None and p < _SIGNIFICANCE]


def _ranked(scores: dict[str, Any], loss: str) -> dict[str, Any]:
    """A model's place in the confidence set of a loss. Runs of release 1.0.0 have none."""
    return scores.get("confidence_set", {}).get(loss, {})


def _findings(result: Result) -> list[str]:
    findings, setting = [], result.metrics.get("setting", {})
    for series, levels in result.metrics["series"].items():
        frequency = setting.get("frequency", {}).get(series, "daily")
        period = "day" if frequency in ("daily", "seven-day") else f"{frequency} return"
        for level, models in levels.items():
            failing = ", ".join(name for name, scores in models.items() if _failed(scores))
            kept = ", ".join(
                name
                for name, scores in models.items()
                if _ranked(scores, "fissler_ziegel").get("included")
            )
            best = min(
                models,
                key=lambda name: (
                    _ranked(models[name], "pinball").get("loss") or models[name]["pinball"]
                ),
            )
            findings.append(
                f"{series}, {100 * float(level):g}% VaR, "
                f"{counted(next(iter(models.values()))['days'], period)}. "
                + f"The model confidence set on the FZ loss holds {kept}. " * bool(kept)
                + (
                    f"Failing a backtest at 5%: {failing}."
                    if failing
                    else "No model fails a backtest at 5%."
                )
                + f" Lowest pinball loss: {best}."
            )
    return findings + convergence(result.record)


def _summary(cases: list[tuple[dict[str, Any], Any]]) -> Table:
    best = [_ranked(scores, "fissler_ziegel") for _, scores in cases]
    rows = [
        keys
        | ({"FZ": own.get("loss"), "MCS p": own.get("p_value")} if any(best) else {})
        | {
            "Exceptions": scores["exception_rate"],
            "Pinball, bp": 1e4 * (_ranked(scores, "pinball").get("loss") or scores["pinball"]),
            "Fails": counted(len(_failed(scores)), "test") if _failed(scores) else "none",
        }
        for (keys, scores), own in zip(cases, best, strict=True)
    ]
    failed: dict[str, Any] = {
        "Fails": [bool(_failed(scores)) for _, scores in cases],
        "MCS p": [not own.get("included", True) for own in best],
    }
    formats = _LEVEL | {"Exceptions": ".2%", "Pinball, bp": ".2f", "FZ": ".3f", "MCS p": ".2f"}
    caption = "Losses are of the days that all models have, and lower is better. The MCS is at 10%."
    return Table("Backtests", pd.DataFrame(rows), formats, caption, failed=failed)


def _latest(forecasts: pd.DataFrame, horizon: int) -> Table:
    rows = forecasts[forecasts["origin"] == forecasts.groupby("series")["origin"].transform("max")]
    rows = rows.assign(origin=rows["origin"].dt.date, target=rows["target"].dt.date)
    labels = {
        "series": "Series",
        "origin": "Made on",
        "target": "For",
        "level": "Level",
        "model": "Model",
        "var": "VaR",
        "es": "ES",
    }
    frame = rows.sort_values(["series", "level"], kind="stable")[list(labels)].rename(
        columns=labels
    )
    return Table(
        "The next trading day" if horizon == 1 else f"The next {horizon} days",
        frame,
        _LEVEL | {"VaR": ".2%", "ES": ".2%"},
    )


def _contributions(rows: pd.DataFrame | None) -> list[Table | Chart]:
    if rows is None:
        return []
    rows = rows[rows["level"] == rows["level"].max()]
    labels = {"asset": "Asset", "weight": "Weight", "es": "Part of the ES", "share": "Share"}
    last = (
        rows[rows["origin"] == rows["origin"].max()]
        .sort_values("es")[list(labels)]
        .rename(columns=labels)
    )
    caption = (
        f"Of the {100 * rows['level'].iloc[0]:g}% ES by {rows['model'].iloc[0]}. "
        "The parts sum to the whole, and a hedge's is positive."
    )
    return [
        Table(
            "Each asset's contribution",
            last,
            {"Weight": ".1%", "Part of the ES": ".3%", "Share": ".1%"},
            caption,
        ),
        Chart("The largest contributions through time", partial(_parts, rows), caption),
    ]


def _parts(rows: pd.DataFrame, axes: Any) -> None:
    parts = 100 * rows.pivot(index="origin", columns="asset", values="es").fillna(0)
    axes.plot(parts.sum(axis=1), color=REFERENCE, linewidth=0.9, label=" the whole")
    for asset, colour in colours(parts.abs().mean().nlargest(5).index).items():
        axes.plot(parts[asset], color=colour, linewidth=0.8, label=f" {asset}")
    axes.set(ylabel="ES (%)")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _tests(cases: list[tuple[dict[str, Any], Any]], horizon: int) -> Table:
    rows = [
        keys
        | {"Exceptions": scores["exceptions"]}
        | {label: scores[test]["p_value"] for test, label in _TESTS.items()}
        | {"Z₂": scores["acerbi_szekely"]["statistic"], "ES error": scores["es_error"]}
        for keys, scores in cases
    ]
    formats = dict.fromkeys(_TESTS.values(), ".3f") | {
        "Exceptions": "d",
        "Z₂": ".2f",
        "ES error": ".2f",
    }
    caption = (
        "Christoffersen's test joins Kupiec's and independence. The ES test is Acerbi and Székely's "
        "Z₂, one-sided. The ES error is the paper's. A dash is undefined: "
        "too few exceptions, or an ES that is no loss."
    )
    caption += (
        f" The returns overlap, so each test is made on {horizon} sets of days that do not, with "
        "Bonferroni's bound." * (horizon > 1)
    )
    failed: dict[str, Any] = {
        label: [label in _failed(scores) for _, scores in cases] for label in _TESTS.values()
    }
    return Table(
        "p-values of the tests", pd.DataFrame(rows), _LEVEL | formats, caption, failed=failed
    )


def _losses(cases: list[tuple[dict[str, Any], Any]]) -> Table:
    rows = []
    for keys, scores in cases:
        row = dict(keys)
        for loss, label, unit in (("pinball", "Pinball, bp", 1e4), ("fissler_ziegel", "FZ", 1)):
            test, short = scores.get("against_first", {}).get(loss, {}), label.split(",")[0]
            row[label] = scores[loss] and unit * scores[loss]
            row |= {f"{short} DM": test.get("statistic"), f"{short} p": test.get("p_value")}
        rows.append(row)
    frame = pd.DataFrame(rows)
    caption = (
        f"Lower is better. A positive Diebold-Mariano statistic favours {cases[0][0]['Model']}."
    )
    return Table("Mean losses", frame, _LEVEL | dict.fromkeys(frame.columns[3:], ".3f"), caption)


def _windows(windows: pd.DataFrame) -> Table | None:
    if windows.empty or (windows["zone"] == "none").all():
        return None
    rows = [
        {
            "Series": series,
            "Level": level,
            "Model": model,
            "Exceptions, oldest first": " ".join(map(str, own["exceptions"])),
            "Rejected": int(own["rejected"].sum()),
            **{
                zone.title(): int((own["zone"] == zone).sum())
                for zone in ("green", "yellow", "red")
            },
        }
        for (series, level, model), own in windows.groupby(["series", "level", "model"], sort=False)
    ]
    caption = (
        "Windows rejected by the paper's rule, and in each Basel zone. A shorter oldest one is "
        "not judged."
    )
    formats = _LEVEL | dict.fromkeys(["Rejected", "Green", "Yellow", "Red"], "d")
    return Table("Exceptions in each 250 days", pd.DataFrame(rows), formats, caption)


def _exceptions(rows: pd.DataFrame, axes: Any) -> None:
    panels = list(axes.flat) if hasattr(axes, "flat") else [axes]
    for panel, (model, colour) in zip(panels, colours(rows["model"]).items(), strict=False):
        own = rows[rows["model"] == model].set_index("target")[["realised", "var"]] * 100
        broken = own.loc[own["realised"] < own["var"], "realised"]
        panel.plot(own["realised"], color="#BBBBBB", linewidth=0.5)
        panel.plot(own["var"], color=colour, linewidth=0.8)
        panel.plot(broken, ".", color=REFERENCE, markersize=4)
        panel.set(title=f"{model}: {counted(len(broken), 'exception')}", ylabel="Return (%)")
    for panel in panels[1:]:
        panel.sharey(panels[0])
    panels[0].autoscale()
    for panel in panels[rows["model"].nunique() :]:
        panel.axis("off")
