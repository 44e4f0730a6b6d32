"""The tables and figures on alphas, stability and characteristics."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from experiments.report import Chart, Table
from experiments.report.bands import band
from experiments.report.colours import REFERENCE, colours
from experiments.studies.stocks.paper_tables import lead_model
from experiments.studies.stocks.referee import whole_portfolios
from experiments.study import Result
from gpfin_torch.evaluation import drawdowns, subperiods, yearly_returns

_KEYS = {"model": "Model", "portfolio": "Portfolio"}
_DRAWN = 12


def findings(result: Result) -> list[str]:
    """What the study's main portfolio earned, and its alpha."""
    if "costs" not in result.tables:
        return []
    cost, rule = result.metrics["setting"]["cost_bp"], _headline(result)["portfolio"].iloc[0]

    def own(name: str) -> pd.DataFrame:
        rows = whole_portfolios(result.tables[name])
        return rows[(rows["model"] == lead_model(result.metrics)) & (rows["portfolio"] == rule)]

    said = [
        f"After costs of {cost:g} bp, its {rule} {row.leg} portfolio had a Sharpe ratio of "
        f"{row.sharpe:.2f}, "
        f"with a 95% interval of {row.lower:.2f} to {row.upper:.2f}."
        for row in own("costs")[lambda rows: rows["cost_bp"] == cost]
        .dropna(subset="lower")
        .itertuples()
    ]
    if "alphas" in result.tables:
        net = own("alphas").query("returns == 'net' and factors == 'all'").dropna(subset="t")
        said += [
            f"Its alpha against all the factors was {row.alpha:.2%} a month (t = {row.t:.1f})."
            for row in net.itertuples()
        ]
    return [" ".join(said)] if said else []


def lead_chart(result: Result) -> Chart | None:
    """Every model's main portfolio through time."""
    if "costs" not in result.tables:
        return None
    rows = _headline(result)
    return Chart(
        f"{rows['portfolio'].iloc[0]} {rows['leg'].iloc[0]} returns, after costs",
        partial(_lines, 100 * _by_model(rows, "net").cumsum(), "Sum of monthly returns (%)"),
    )


def alphas(result: Result) -> list[Table]:
    """Each whole portfolio's alphas, and its loadings."""
    if "alphas" not in result.tables:
        return []
    rows = whole_portfolios(result.tables["alphas"])
    frame = rows[list(_KEYS)].drop_duplicates().rename(columns=_KEYS).reset_index(drop=True)
    formats: dict[str, str] = {}
    for (factors, returns), own in rows.groupby(["factors", "returns"], sort=False):
        label = f"{'CAPM' if factors == 'capm' else 'All factors'}, {returns}"
        frame[label], frame[f"t, {label}"] = own["alpha"].to_numpy(), own["t"].to_numpy()
        formats |= {label: ".2%", f"t, {label}": ".1f"}
    full = rows.query("factors == 'all' and returns == 'gross'")
    loadings = full[list(_KEYS)].rename(columns=_KEYS)
    for name in (each.removeprefix("beta_") for each in full if each.startswith("beta_")):
        loadings[name] = [
            f"{beta:.2f} ({t:.1f})"
            for beta, t in zip(full[f"beta_{name}"], full[f"t_{name}"], strict=True)
        ]
    caption = "A month, with Newey-West t-statistics. alphas.parquet has every quantile's too."
    return [
        Table("Alphas", frame, formats, caption),
        Table(
            "Loadings on the factors",
            loadings,
            dict.fromkeys(loadings.columns[2:], ""),
            "Of gross returns on all the factors, with t-statistics in brackets.",
        ),
    ]


def stability(result: Result) -> list[Table | Chart]:
    """Costs, sub-periods, years and drawdowns."""
    if "costs" not in result.tables:
        return []
    returns, main = whole_portfolios(result.tables["returns"]), _headline(result)
    rule = main["portfolio"].iloc[0]
    costs = result.tables["costs"].rename(columns=_KEYS)
    frame = costs[[*_KEYS.values(), "break_even_bp"]].drop_duplicates().reset_index(drop=True)
    for cost, own in costs.groupby("cost_bp"):
        frame[f"{cost:g} bp"] = [
            None if pd.isna(row.lower) else f"{row.sharpe:.2f} ({row.lower:.2f}, {row.upper:.2f})"
            for row in own.itertuples()
        ]
    frame["Break-even, bp"] = frame.pop("break_even_bp")
    thirds = (
        subperiods(returns)
        .rename(columns=_KEYS)
        .set_index([*_KEYS.values(), "period"])["sharpe"]
        .unstack(sort=False)
    )
    deepest = drawdowns(returns).min().droplevel("leg").rename_axis(list(_KEYS.values()))
    years = yearly_returns(main).droplevel([1, 2], axis=1).rename_axis(columns=None)
    return [
        Table(
            "Sharpe ratios against cost",
            frame,
            dict.fromkeys(frame.columns[2:], "") | {"Break-even, bp": ".0f"},
            "With 95% bootstrap intervals, and the same trades at every cost. The break-even "
            "cost takes the mean return to zero.",
        ),
        Table(
            "Sharpe ratios in sub-periods",
            thirds.join(deepest.rename("Deepest drawdown")).reset_index(),
            dict.fromkeys(thirds, ".2f") | {"Deepest drawdown": ".0%"},
            "After costs.",
        ),
        Table(
            f"Yearly returns of {rule}",
            years.reset_index(names="Year"),
            dict.fromkeys(years, ".1%"),
            "Compounded, after costs. The first and last year may be short.",
        ),
        Chart(
            f"Drawdowns of {rule}",
            partial(
                _lines,
                100 * drawdowns(main).droplevel([1, 2], axis=1),
                "Loss since the highest value (%)",
            ),
            "After costs.",
        ),
    ]


def characteristics(result: Result) -> list[Table | Chart]:
    """Their list, their importance, and the shape of the leading ones."""
    setting, importance = result.metrics["setting"], result.tables.get("importance", pd.DataFrame())
    macro = f" The macro series are: {', '.join(setting['macro'])}." if setting.get("macro") else ""
    if importance.empty:
        return [
            Table(
                "The characteristics",
                pd.DataFrame({"Characteristic": setting.get("characteristics", [])}),
                caption=macro,
            )
        ]
    by_model = importance.set_index(["characteristic", "model"])
    order = (
        by_model["influence"]
        .xs(importance["model"].iloc[0], level="model")
        .sort_values(ascending=False, kind="stable")
        .index
    )
    drops, t, influence = (
        by_model[key].unstack(sort=False).loc[order].rename_axis(columns=None)
        for key in ("r2_drop", "t", "influence")
    )
    frame = drops.join(t.add_prefix("t, ")).reset_index(names="Characteristic")
    rarely = " The ensemble is asked every sixth month." * ("ensemble" in drops)
    exhibits: list[Table | Chart] = [
        Table(
            "The characteristics and their importance",
            frame,
            dict.fromkeys(drops, ".3%") | {f"t, {model}": ".1f" for model in t},
            "The fall in out-of-sample R² when a characteristic is shuffled across a sample of each "
            "month's stocks, with Newey-West "
            f"t-statistics.{rarely}{macro}",
        ),
        Chart(
            "What the forecasts rest on",
            partial(_bars, 100 * influence.head(_DRAWN)),
            "The root mean square change in a forecast when the characteristic is shuffled.",
        ),
    ]
    effects = result.tables["effects"]
    if names := [name for name in order if name in set(effects["characteristic"])][:4]:
        rows = 1 + (effects["months"] == "last").any()
        caption = (
            "Above, the mean change in the forecast over the test period."
            + " Below, the GPs' posterior in the last month, with 95% bands. An ensemble's band "
            "is wide, since it is that of one month's effect." * int(rows - 1)
        )
        exhibits.append(
            Chart(
                "The leading effects",
                partial(_effects, effects, names, list(result.metrics["models"])),
                caption,
                (int(rows), len(names)),
            )
        )
    return exhibits


def _headline(result: Result) -> pd.DataFrame:
    """Every model's returns under one rule: MV if there is one, or else the first."""
    rows = whole_portfolios(result.tables["returns"])
    return rows[
        rows["portfolio"] == ("MV" if "MV" in set(rows["portfolio"]) else rows["portfolio"].iloc[0])
    ]


def _by_model(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    return rows.pivot(index="date", columns="model", values=column)[rows["model"].unique()]


def _lines(paths: pd.DataFrame, label: str, axes: Any) -> None:
    for model, colour in colours(paths.columns).items():
        axes.plot(paths[model], color=colour, label=f" {model}")
    axes.axhline(0, color=REFERENCE, linewidth=0.6)
    axes.set(ylabel=label)
    axes.legend()


def _bars(influence: pd.DataFrame, axes: Any) -> None:
    width, places = 0.8 / influence.shape[1], np.arange(len(influence))
    for at, (model, colour) in enumerate(colours(influence.columns).items()):
        axes.bar(
            places - 0.4 + (at + 0.5) * width,
            influence[model],
            width,
            color=colour,
            label=f" {model}",
        )
    axes.set_xticks(places, [name[:24] for name in influence.index], rotation=30, ha="right")
    axes.set(ylabel="Change in the forecast (% a month)")
    axes.legend()


def _effects(effects: pd.DataFrame, names: list[str], models: list[str], axes: Any) -> None:
    panels, colour = np.reshape(axes, (-1, len(names))), colours(models)
    for row, months in zip(panels, ("all", "last"), strict=False):
        for panel, name in zip(row, names, strict=True):
            shown = effects[(effects["months"] == months) & (effects["characteristic"] == name)]
            for model, own in shown.groupby("model", sort=False):
                percentile, effect, reach = (
                    100 * (own["rank"] + 0.5),
                    100 * own["effect"],
                    196 * own["std"],
                )
                panel.plot(percentile, effect, ".-", color=colour[model], label=f" {model}")
                band(panel, percentile, effect - reach, effect + reach, colour[model], 0.18)
            panel.set(title=name[:30], xlabel="Percentile")
            if panel is not row[0]:
                panel.sharey(row[0])
        row[0].autoscale()
        row[0].set(ylabel="Effect (% a month)")
    panels[0, 0].legend()
