"""From a checked table to one cross-section a month, holding only what its origin knew."""

from collections import Counter
from typing import Literal

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from gpfin_torch.data.stocks.categories import Indicators
from gpfin_torch.data.stocks.monthly import MonthlySeries
from gpfin_torch.data.stocks.panel import CrossSection, Features, Panel
from gpfin_torch.data.stocks.past_returns import FORMULAS, HISTORY, Derived
from gpfin_torch.data.stocks.stock_table import StockTable
from gpfin_torch.data.stocks.universe import AllStocks, Universe
from gpfin_torch.errors import InputError, require

_MOST_NAMED = 12
_WORST_GROWTH = 1e-4
_TOO_GOOD, _LEAST_TO_TELL = 0.95, 100
_UNJOINED = "listed stocks had no row yet in the joined file, so were left out of their month"
_LEAVERS = "listed stocks have no return the next month, so are neither fitted nor scored"


def rank_transform(values: np.ndarray) -> np.ndarray:
    """Map each column of `n x d` values to rank / (1 + count) − ½, and a missing one to 0."""
    present = ~np.isnan(values)
    ranks = rankdata(np.where(present, values, np.inf), axis=0)
    return np.where(present, ranks / (1 + present.sum(0)) - 0.5, 0.0)


def prepare_panel(
    table: StockTable,
    monthly: MonthlySeries | None = None,
    *,
    target: Literal["log", "simple"] = "log",
    derived: list[Derived] | None = None,
    universe: Universe | None = None,
    seed: int = 0,
) -> Panel:
    """Build the cross-section of every month that has an origin in the table.

    A month's stocks are those listed the month before, so survival does not select them. The
    month after the last returns is included if its features are known.

    Args:
        table: The stocks.
        monthly: Macro series and the risk-free rate.
        target: Whether models forecast log or simple excess returns.
        derived: Characteristics to compute from past returns. By default all of them.
        universe: Which stocks to keep each month. By default all of them.
        seed: For a sampled universe.
    """
    monthly, universe = monthly or MonthlySeries(), universe or AllStocks()
    derived = list(FORMULAS) if derived is None else derived
    require(target in ("log", "simple"), f"target is '{target}'. Give log or simple.")
    require(set(derived) <= set(FORMULAS), f"derived takes only: {', '.join(FORMULAS)}.")
    require(table.characteristics or derived, "Name a characteristic in the data, or derive one.")
    macro_names = () if monthly.macro is None else tuple(monthly.macro.columns)
    ranked = [*(name for name in table.characteristics if name not in table.labels), *derived]

    # One blank month at the end holds the outcome of the coming month.
    padding = ((HISTORY, 1), (0, 0))
    returns = np.pad(table.wide(table.returns), padding, constant_values=np.nan)
    rates = np.pad(_rates(table, monthly), padding, constant_values=np.nan)
    excess = returns - rates
    market = np.nansum(excess, 1) / np.maximum(np.isfinite(excess).sum(1), 1)

    origins, notes = _origins(table, monthly)
    categories = _indicators(table, origins)
    names = (*ranked, *(name for each in categories.values() for name in each.names), *macro_names)
    sections, tally, blank = [], Counter[str](), Counter[str]()
    for origin in origins:
        stocks = table.listed(origin)
        tally[_UNJOINED] += int((table.rows[origin] >= 0).sum()) - len(stocks)
        caps = table.known_caps(origin, stocks)
        kept = np.sort(universe.select(table.stocks[stocks], caps, seed))
        require(len(kept), f"The universe has no stocks at the end of {table.months[origin]}.")
        stocks, caps = stocks[kept], np.full(len(kept), np.nan) if caps is None else caps[kept]

        outcome = origin + HISTORY + 1
        past = slice(outcome - HISTORY, outcome)
        history = excess[past, stocks]
        columns = dict(
            zip(table.characteristics, table.known_characteristics(origin, stocks), strict=True)
        )
        indicators = [each(columns.pop(name)) for name, each in categories.items()]
        values = np.column_stack(
            [
                np.empty((len(stocks), 0)),
                *columns.values(),
                *(FORMULAS[name](history, market[past]) for name in derived),
            ]
        )
        for name, each in zip(categories, indicators, strict=True):
            tally[f"values of '{name}' were new or rare, so share one indicator"] += int(
                (each[:, -1] > 0).sum()
            )
        month = table.months[origin] + 1
        blank.update(
            name for name, column in zip(names, values.T, strict=False) if np.isnan(column).all()
        )
        macro = _macro(monthly, table.months[origin])
        known = np.hstack([rank_transform(values), *indicators])
        features = Features(
            month,
            table.stocks[stocks],
            names,
            known,
            macro,
            caps,
            table.known_columns(origin, stocks),
        )

        earned, simple = returns[outcome, stocks], excess[outcome, stocks]
        targets = simple
        if target == "log":
            targets = log_excess(earned, rates[outcome, stocks])
            tally["returns below -99.99% count as -99.99% in the log target"] += int(
                (1 + earned < _WORST_GROWTH).sum()
            )
        sections.append(CrossSection(features, targets, simple, earned))
        tally["missing values of characteristics count as the median"] += int(
            np.isnan(values).sum()
        )
        if np.isfinite(returns[outcome]).any():
            tally[_LEAVERS] += int(np.isnan(earned).sum())
    _refuse_outcomes(sections)
    if blank:
        notes.append(_blank_months_note(blank))
    counts = [f"{count:,} {what}." for what, count in tally.items() if count]
    return Panel(tuple(sections), (*table.notes, *monthly.notes, *notes, *counts))


def _blank_months_note(blank: Counter[str]) -> str:
    sharing = Counter(blank.values())
    parts = [
        f"{name} {months}"
        if sharing[months] <= _MOST_NAMED
        else f"{months} for each of {sharing[months]} characteristics"
        for name, months in blank.items()
    ]
    listed = ", ".join(dict.fromkeys(parts))
    return f"Months in which no stock has a value, as at the panel's start: {listed}."


def log_excess(returns: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """ln(1 + return) − ln(1 + rate), where a total loss counts as −99.99%."""
    return np.log(np.maximum(1 + returns, _WORST_GROWTH)) - np.log1p(rates)


def _indicators(table: StockTable, origins: range) -> dict[str, Indicators]:
    found = {}
    for at, name in enumerate(table.characteristics):
        if name in table.labels:
            months = (table.known_characteristics(each, table.listed(each))[at] for each in origins)
            first = next((codes for codes in months if np.isfinite(codes).any()), np.empty(0))
            found[name] = Indicators.of(name, table.labels[name], first)
    return found


def _refuse_outcomes(sections: list[CrossSection]) -> None:
    """A characteristic that ranks the stocks just as their returns do is that return, too early."""
    products = squares = np.zeros(sections[0].features.characteristics.shape[1])
    total = 0.0
    for section in sections:
        known = section.features.characteristics[section.observed]
        outcome = rank_transform(section.targets[section.observed, None])[:, 0]
        products, squares = products + outcome @ known, squares + (known**2).sum(0)
        total += outcome @ outcome
    if sum(section.observed.sum() for section in sections) < _LEAST_TO_TELL:
        return
    for at in np.flatnonzero(products**2 > _TOO_GOOD**2 * squares * total)[:1]:
        raise InputError(
            f"'{sections[0].features.names[at]}' ranks the stocks as the forecast month's own "
            "returns do, so it cannot have been known before. Exclude it, or give it a longer lag."
        )


def _rates(table: StockTable, monthly: MonthlySeries) -> np.ndarray:
    """The `months x stocks` risk-free rates."""
    if table.risk_free is not None:
        require(monthly.risk_free is None, "Set data.risk_free or monthly.risk_free, not both.")
        rates = table.wide(table.risk_free)
    elif monthly.risk_free is not None:
        by_month = monthly.risk_free.reindex(table.months).to_numpy()
        rates = np.broadcast_to(by_month[:, None], table.rows.shape)
    else:
        return np.zeros(table.rows.shape)
    lacking = (np.isnan(rates) & np.isfinite(table.wide(table.returns))).any(1)
    for month in table.months[lacking][:1]:
        raise InputError(f"The risk-free rate is missing in {month}, which has returns. Add it.")
    return rates


def _macro(monthly: MonthlySeries, origin: pd.Period) -> np.ndarray:
    if monthly.macro is None:
        return np.empty(0)
    values = monthly.macro.reindex([origin]).iloc[0]
    for name in values.index[values.isna()][:1]:
        raise InputError(
            f"The macro series '{name}' has no value that was public at the end of {origin}. "
            "Extend the series, or shorten the panel."
        )
    return values.to_numpy()


def _origins(table: StockTable, monthly: MonthlySeries) -> tuple[range, list[str]]:
    """The numbers of the months from which a forecast can be made, and why some cannot."""
    last = int(np.flatnonzero(np.isfinite(table.wide(table.returns)).any(1))[-1])
    coming = table.months[last] + 1
    columns = [*table.characteristics.values(), *([table.market_cap] if table.market_cap else [])]
    first, notes = next((at for at in range(last + 1) if len(table.listed(at))), last + 1), []
    if first:
        notes.append(f"The joined file starts late, so {first} early months were not used.")
    if last == len(table.months) - 1 and any(lag == "lagged" for _, lag in columns):
        notes.append(
            f"To forecast {coming}, add its rows with the lagged columns filled and returns empty."
        )
        last -= 1
    elif last < len(table.months) - 2:
        notes.append(f"Rows after {coming} were not used, because {coming} has no returns yet.")
    if monthly.macro is not None:
        covered = np.flatnonzero(table.months.isin(monthly.macro.dropna().index))
        require(len(covered), "The macro series cover none of the panel's months.")
        if covered[0] > first:
            first = int(covered[0])
            notes.append(f"The macro series start late, so {first} early months were not used.")
        if covered[-1] == last - 1 and table.months[last] + 1 == coming:
            notes.append(f"To forecast {coming}, extend the macro series by a month.")
            last -= 1
    require(first <= last, "The panel needs at least two months.")
    return range(first, last + 1), notes
