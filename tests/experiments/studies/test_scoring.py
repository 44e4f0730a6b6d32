"""Each study's metrics, worked out again by hand."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import bernoulli, ttest_1samp

import experiments
from experiments.studies.risk.scoring import backtests
from experiments.studies.spreads import scoring as spreads
from experiments.studies.stocks.portfolios import solved_apart
from experiments.studies.stocks.scoring import accuracy_against_truth
from experiments.studies.yields import scoring as yields
from gpfin_torch import InputError
from gpfin_torch.data import SimulatedTrends
from gpfin_torch.evaluation import diebold_mariano
from gpfin_torch.forecasters import Trajectory
from gpfin_torch.strategies import SpreadTrader, UncertaintyWeighted
from tests.samples import garch_prices, stock_frame

pytestmark = pytest.mark.usefixtures("toy", "no_figures")
DAYS = pd.bdate_range("2020-01-06", periods=60)


def sharpe(returns, periods=12):
    return returns.mean() / returns.std() * periods**0.5


def test_spread_losses_tests_and_coverage(monkeypatch):
    monkeypatch.setattr(spreads, "simulated_sizes", lambda design, seed: {})
    realised = np.random.default_rng(0).normal(3, 2, 60)
    rows = pd.DataFrame(
        {"series": "s", "year": np.repeat(range(6), 10), "target": DAYS, "realised": realised}
    )
    rows["origin"] = rows.groupby("year")["target"].transform("min")
    table = pd.concat(
        [
            rows.assign(model="good", mean=realised / 2 + 1.5, std=0.6),
            rows.assign(model="poor", mean=0.0, std=4.0),
        ]
    )
    found = spreads.compare(table, 0)["s"]
    by_year = realised.reshape(6, 10)
    centre, spread = by_year.mean(1, keepdims=True), by_year.std(1, keepdims=True)
    errors = by_year / 2 - 1.5
    nll = np.log(0.6 / spread) + (errors / 0.6) ** 2 / 2 - ((by_year - centre) / spread) ** 2 / 2
    good, poor = found["models"].values()
    assert good["nll"]["mean"] == pytest.approx(nll.mean()) and found["years"] == [0, 5]
    assert good["coverage"] == np.mean(np.abs(errors) < 1.96 * 0.6)
    gaps = ((errors**2 - by_year**2) / spread).mean(1)
    assert poor["squared_error"]["clustered"]["statistic"] == pytest.approx(
        ttest_1samp(gaps, 0).statistic
    )


def test_spreads_are_selected_on_the_past_and_judged_on_what_follows():
    days = pd.bdate_range("2020-01-01", "2021-12-31")
    noise, early = np.random.default_rng(0).normal(0, 1e-3, len(days)), days <= "2020-06-30"
    nets = {
        "faded": noise + np.where(early, 1e-3, -1e-3),
        "bloomed": noise + np.where(early, -1e-3, 2e-3),
    }
    returns = pd.concat(
        pd.DataFrame(
            {"series": name, "year": days.year, "date": days, "net": net, "gross": net, "held": 1}
        )
        for name, net in nets.items()
    )
    found = spreads.judge(returns, [], 1, pd.Timestamp("2020-06-30"))
    monthly = (1 + pd.Series(nets["faded"], days)[~early]).resample("ME").prod() - 1
    assert (
        found["selection"]["chosen"] == ["faded"]
        and next(iter(found["periods"])) == "2020-01 to 2021-12"
    )
    uneven = spreads.judge(returns.query("series == 'faded' or year == 2021"), [], None, None)
    (whole,) = uneven["periods"].values()
    assert (whole["fewest_spreads"], whole["most_spreads"]) == (1, 2)
    assert found["selection"]["later"]["sharpe"] == pytest.approx(sharpe(monthly))


@pytest.mark.parametrize("count_noise", [False, True])
def test_a_spread_trader_counts_the_noise_only_if_asked(count_noise):
    path = Trajectory(np.arange(3.0), np.ones((3, 3)), 0.25, 1.0)
    task = SimpleNamespace(trajectories=lambda result: [(DAYS[0], DAYS[1:4], path)])
    (outlook,) = spreads._outlooks(
        spreads.Case("s", "m", None, task), {}, SpreadTrader(count_noise=count_noise)
    ).values()
    np.testing.assert_array_equal(outlook.covariance, 1 + np.eye(3) * (0.25 if count_noise else 0))


def test_risk_losses_that_overlap_are_resampled_in_long_blocks(monkeypatch):
    blocks = []
    monkeypatch.setattr(
        "experiments.studies.risk.scoring.model_confidence_set",
        lambda losses, block: blocks.append(block) or pd.DataFrame(),
    )
    backtests(
        pd.DataFrame(
            {
                "model": "m",
                "series": "s",
                "level": 0.1,
                "target": DAYS,
                "realised": 0.0,
                "var": -1.0,
                "es": -2.0,
            }
        ),
        10,
    )
    assert blocks == [30, 30]


def test_stock_forecasts_against_the_truth():
    truth = pd.DataFrame({"date": "2020-01", "stock": ["a", "b"], "log": [0.01, 0.03]})
    rows = pd.DataFrame(
        {
            "model": "m",
            "target": pd.Timestamp("2020-01-31"),
            "series": ["b", "a"],
            "mean": [0.02, 0.0],
            "realised": 0.1,
        }
    )
    assert accuracy_against_truth(rows, truth, "log")["models"]["m"]["rmse"] == pytest.approx(0.01)


def test_a_stock_rule_of_a_users_own_is_not_solved_apart():
    class Mine(UncertaintyWeighted):
        pass

    assert list(solved_apart({"UW": UncertaintyWeighted(), "mine": Mine()})) == ["UW"]


def test_yield_scores():
    errors = np.random.default_rng(0).normal(0, 0.05, (2, 60)) * [[1], [0.3]]
    table = pd.concat(
        pd.DataFrame(
            {
                "model": model,
                "series": "2Y",
                "target": DAYS,
                "mean": 2.0,
                "realised": 2 + own,
                "lower": 1.98,
                "upper": 2.02,
            }
        )
        for model, own in zip("ab", errors, strict=True)
    )
    found = yields.forecast_scores(table)["2Y"]["b"]
    assert found["rmse_bp"] == pytest.approx(100 * np.sqrt(np.mean(errors[1] ** 2)))
    assert found["coverage"] == np.mean(np.abs(errors[1]) < 0.02)
    assert found["against_first"]["statistic"] == pytest.approx(
        diebold_mariano(*errors[::-1] ** 2).statistic
    )
    curve = pd.DataFrame(
        {
            "model": "m",
            "date": DAYS[0],
            "tested": True,
            "maturity": list("abcde"),
            "years": range(5),
            "realised": 1.0,
            "mean": [9, 1.03, 0.99, 1.01, 9],
            "std": 0.01,
        }
    )
    inner = yields.curve_scores(curve)["m"]
    assert [inner["interior_rmse_bp"], inner["interior_coverage"]] == pytest.approx(
        [(11 / 3) ** 0.5, 2 / 3]
    )


@pytest.mark.parametrize(("horizon", "lags"), [(1, None), (4, 3 + 6)])
def test_risk_comparisons_favour_the_first_when_it_is_better(horizon, lags):
    returns = np.random.default_rng(0).normal(size=60)
    table = pd.concat(
        pd.DataFrame(
            {
                "model": model,
                "series": "s",
                "level": 0.1,
                "target": DAYS,
                "realised": returns,
                "var": var,
                "es": 1.3 * var,
            }
        )
        for model, var in (("good", -1.28), ("wide", -4.0))
    )
    scores, windows = backtests(table, horizon)
    found = scores["s"]["0.1"]["wide"]
    assert windows.empty == (horizon > 1)
    pinball = [np.maximum(0.1 * (returns - var), 0.9 * (var - returns)) for var in (-1.28, -4)]
    assert found["against_first"]["pinball"]["statistic"] == pytest.approx(
        diebold_mariano(*pinball, lags).statistic
    )
    assert not found["confidence_set"]["fissler_ziegel"]["included"]


def test_stock_scores():
    stock_frame(30, 9).assign(rate=0.01).to_parquet("s.parquet")
    small = {
        "model": {"window": 3, "inducing": 5},
        "baselines": {"ridge": "Ridge"},
        "derived": [],
        "importance_rows": 0,
    }
    run = experiments.run_config(
        {
            "study": "panel",
            "cost_bp": 0.01,
            "target": "simple",
            "data": {"path": "s.parquet", "market_cap": "market_cap", "risk_free": "rate"},
            **small,
        }
    )
    caps = stock_frame(30, 9).assign(
        origin=lambda rows: pd.to_datetime(rows["date"]) + pd.offsets.MonthEnd(),
        series=lambda rows: rows["stock"],
    )
    table = run.tables["forecasts"].merge(caps[["origin", "series", "market_cap"]])
    table["place"] = table.groupby(["model", "target"])["market_cap"].transform(
        lambda own: own.rank(ascending=False) <= len(own) // 3
    )
    table = table.dropna(subset="realised").assign(
        loss=lambda rows: (rows["realised"] - rows["mean"]) ** 2
    )
    own = table.query("model == 'panel'")
    large = own[own["place"]]
    assert run.metrics["models"]["panel"]["large"]["r2_pooled"] == pytest.approx(
        1 - large["loss"].sum() / (large["realised"] ** 2).sum()
    )
    losses = table.pivot_table("loss", "target", "model")
    assert run.metrics["diebold_mariano"]["ridge"]["statistic"] == pytest.approx(
        diebold_mariano(losses["panel"], losses["ridge"]).statistic
    )
    market = (own["realised"] * own["market_cap"]).groupby(own["target"]).sum() / own.groupby(
        "target"
    )["market_cap"].sum()
    assert run.metrics["market"]["sharpe"] == pytest.approx(sharpe(market))
    booked = run.tables["returns"].query("model == 'panel' and portfolio == 'MV'")
    leg = run.metrics["portfolios"]["panel"]["MV"]["long-short"]
    expected = [
        sharpe(booked["net"]),
        booked["turnover"].mean(),
        np.sqrt(12 * np.mean(booked["predicted_volatility"] ** 2)),
    ]
    assert [leg["net"]["sharpe"], leg["turnover"], leg["predicted_volatility"]] == pytest.approx(
        expected
    )
    held = run.tables["weights"].merge(run.tables["forecasts"]).query("model == 'panel'")
    weights, earned = (
        held.pivot(index="target", columns="series", values=each).fillna(0)
        for each in ("MV", "realised")
    )
    drifted = weights.iloc[0] * (1.01 + earned.iloc[0]) / (1.01 + booked["gross"].iloc[0])
    assert drifted.any()
    assert booked["turnover"].iloc[1] == pytest.approx((weights.iloc[1] - drifted).abs().sum())
    assert set(held["decile"]) == set(range(1, 11))
    size, first = run.tables["size"], held[held["target"] == held["target"].min()].merge(caps)
    assert size["correlation"][0] == pytest.approx(
        first["mean"].corr(first["market_cap"], "spearman")
    )
    np.testing.assert_allclose(
        size.filter(like="size_").groupby(size["target"]).sum().sum(axis=1), 1
    )
    assert set(size["decile"]) == set(range(1, 11))


def test_cross_validation_scores():
    frame = pd.DataFrame(
        np.random.default_rng(0).normal(size=(18, 3)) * [1, 5, 0.1], columns=list("xab")
    )
    frame.to_csv("t.csv", index=False)
    run = experiments.run_config(
        {
            "study": "cross_validation",
            "folds": 3,
            "model": {"restarts": 1},
            "data": {"path": "t.csv", "inputs": ["x"], "outputs": ["a", "b"]},
        }
    )
    rows = run.tables["forecasts"].query("model == 'gpr'")
    errors = (rows["realised"] - rows["mean"]).to_numpy().reshape(3, 6, 2) / frame[
        ["a", "b"]
    ].std().to_numpy()
    found = run.metrics["models"]["gpr"]
    assert [found["mmo_mse"], found["mmo_mae"]] == pytest.approx(
        [np.median(each.mean(1), 0).max() for each in (errors**2, np.abs(errors))]
    )
    assert found["coverage"] == np.mean(
        np.abs(rows["realised"] - rows["mean"]) < 1.96 * rows["std"]
    )
    (frame * [1, 8, 2]).to_csv("t.csv", index=False)
    rescaled = experiments.run_config(run.folder, mode="update").metrics["models"]["gpr"]
    assert rescaled["log_density"] == pytest.approx(found["log_density"], rel=1e-3)


def test_buy_and_hold_and_the_windows_of_buy_sell():
    closes = {name: garch_prices(26, seed) for seed, name in enumerate(["I", "A", "B"])}
    pd.concat(
        pd.DataFrame({"ticker": name, "open": 1.001 * own.shift().bfill(), "close": own})
        for name, own in closes.items()
    ).to_csv("p.csv", index_label="date")
    config = {
        "study": "buy_sell",
        "data": {"path": "p.csv"},
        "indices": ["I"],
        "groups": {"g": ["A", "B"]},
        "window": 15,
        "refit_every": 5,
        "cost_bp": 10,
        "model": {"restarts": 1},
    }
    run = experiments.run_config(config)
    held = run.tables["returns"].query("series == 'A' and predicted.isna()")
    assert held["value"].iloc[-1] == pytest.approx(
        100 * closes["A"].iloc[-1] / (1.001 * closes["A"].iloc[15]) * 0.999, rel=1e-5
    )
    assert 100 * np.prod(1 + held["net"]) == pytest.approx(held["value"].iloc[-1])
    rows = run.tables["forecasts"].query("series == 'A' and model == 'gpr'")
    np.testing.assert_allclose(rows["realised"], np.log(closes["A"]).diff()[16:])
    assert list(rows["origin"]) == list(closes["A"].index[15:-1])


def test_trend_scores():
    prices = SimulatedTrends(3, 2).generate()
    prices.to_csv("p.csv", index=False)
    tuner = {
        "months": 7,
        "evaluations": 4,
        "initial": 4,
        "trend_months": [3, 6],
        "risk_months": [2, 3],
    }
    run = experiments.run_config(
        "trend",
        overrides={
            "data.path": "p.csv",
            "naive": [0.1, 6, 3],
            "test_start": "2001-10-01",
            "tuner": tuner,
        },
    )
    net = run.tables["returns"].query("model == 'naive'").set_index("date")["net"]
    (period,) = run.metrics["periods"].values()
    assert period["models"]["naive"]["sharpe"] == pytest.approx(sharpe(net, 261), rel=0.02)
    assert set(run.tables["settings"]["rank"]) == {1, 2, 3}
    with pytest.raises(InputError, match="test_start must be after 2001-02"):
        experiments.run_config(run.folder, "early", {"test_start": "2000-06-01"})
    row = run.tables["forecasts"].iloc[0]
    own = prices.set_index("Date")[row["series"]]
    assert row["realised"] == pytest.approx(own.asof(row["target"]) / own.asof(row["origin"]) - 1)


def test_direction_scores():
    run = experiments.run_config(
        "direction", overrides={"days": 20, "window": 30, "refit_every": 10}
    )
    rows = run.tables["forecasts"].query("model == 'base_rate'")
    found = run.metrics["series"]["sp500"]["base_rate"]
    assert found["log_loss"] == pytest.approx(
        -np.log(np.abs(rows["mean"] + rows["realised"] - 1)).mean()
    )
    np.testing.assert_allclose(rows["std"], bernoulli(rows["mean"]).std())
    with pytest.raises(InputError, match="needs 5,042"):
        experiments.run_config("direction", overrides={"days": 4990, "window": 30})
    assert found["accuracy"] == np.mean(rows["mean"].gt(0.5) == rows["realised"].astype(bool))
