import numpy as np
import pandas as pd
import pytest
import torch
from arch import arch_model
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.spatial.distance import cdist
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

from gpfin_torch import InputError
from gpfin_torch.evaluation import Backtest
from gpfin_torch.forecasters import risk
from gpfin_torch.forecasters.risk import HistoricalSimulation, forecast_risk
from gpfin_torch.forecasters.risk.calibrated import pareto_tail
from gpfin_torch.forecasters.risk.neighbours import nearest
from gpfin_torch.forecasters.risk.piecewise import truncated_normal_tail
from gpfin_torch.inference import BFGS
from tests.samples import garch_prices

MODELS = {
    "calibrated": risk.CalibratedGP(neighbours=30),
    "piecewise": risk.PiecewiseGP(5, 15),
    "historical": risk.HistoricalSimulation(),
    "filtered": risk.FilteredSimulation(),
    "garch": risk.Garch(asymmetric=True, distribution="skewt"),
}


@pytest.mark.parametrize(("mean", "std"), [(1.0, 0.02), (1.0, 0.9), (-0.5, 0.1)])
def test_the_truncated_normal_tail_equals_quadrature(mean, std):
    var, es = (
        each.item()
        for each in truncated_normal_tail(np.array([mean]), np.array([std]), np.array([0.025]))
    )

    def mass(upper, power=0):
        lower = max(0, mean - 12 * std)
        return integrate.quad(
            lambda x: x**power * stats.norm.pdf(x, mean, std), lower, upper, epsabs=0
        )[0]

    assert mass(var) / mass(mean + 15 * std) == pytest.approx(0.025)
    assert es == pytest.approx(mass(var, 1) / mass(var))


def test_a_piecewise_forecast_equals_the_papers_steps_done_by_hand():
    prices, window = garch_prices(300), 4
    model = risk.PiecewiseGP(window, 20, optimiser=BFGS(max_evaluations=1))
    found = risk.forecast_risk({"m": model}, {"s": prices}, 0).iloc[0]

    runs = [prices.to_numpy()[at : at + window + 1] for at in range(len(prices) - window)]
    scaled = np.array([(run - run[:-1].mean()) / run[:-1].std(ddof=1) for run in runs])
    today = prices.to_numpy()[-window:]
    pattern = stats.zscore(today, ddof=1)
    near = scaled[np.argsort(np.linalg.norm(scaled[:, :-1] - pattern, axis=1))[:20]]
    size = np.mean(near[:, -1] ** 2)
    kernel = ConstantKernel(size) * RBF(1.5) + WhiteKernel((0.8 + 1e-6) * size)
    oracle = GaussianProcessRegressor(kernel, alpha=0, optimizer=None).fit(
        near[:, :-1], near[:, -1]
    )
    mean, std = (
        each.item() * today.std(ddof=1) / today[-1] for each in oracle.predict([pattern], True)
    )
    assert found["mean"] == pytest.approx(mean + today.mean() / today[-1] - 1)
    assert found["var"] == pytest.approx(found["mean"] + std * stats.norm.ppf(0.01))


def test_garch_equals_archs_own_forecast_and_quadrature():
    prices = garch_prices(620)
    found = risk.forecast_risk({"m": MODELS["garch"]}, {"s": prices}, levels=[0.01])
    model = arch_model(100 * prices.pct_change().dropna(), o=1, dist="skewt")
    fit = model.fit(last_obs=500, disp="off")
    np.testing.assert_allclose(
        100 * found["std"], fit.forecast(start=499).variance["h.1"] ** 0.5, rtol=5e-3
    )
    tail = (
        integrate.quad(lambda level: model.distribution.ppf(level, fit.params[-2:]), 0, 0.01)[0]
        / 0.01
    )
    np.testing.assert_allclose((found["es"] - found["mean"]) / found["std"], tail, rtol=5e-3)


def test_the_pareto_tail_recovers_a_known_one():
    law, levels = stats.t(4), np.array([0.01, 0.025])
    var, es = pareto_tail(law.ppf((np.arange(10**5) + 0.5) / 10**5), levels)
    np.testing.assert_allclose(var, law.ppf(levels), rtol=0.02)
    np.testing.assert_allclose(
        es, [law.expect(ub=each, conditional=True) for each in law.ppf(levels)], rtol=0.03
    )


def test_calibrated_is_calibrated_on_simulated_garch():
    chosen = {name: MODELS[name] for name in ("calibrated", "historical")}
    table = risk.forecast_risk(chosen, {"s": garch_prices(4000)}, levels=[0.025])
    ours, plain = (
        Backtest.of(rows["realised"], rows["var"], 0.025, rows["es"])
        for _, rows in table.groupby("model")
    )
    assert min(ours.christoffersen().p_value, ours.acerbi_szekely().p_value) > 0.05
    assert ours.pinball().mean() < plain.pinball().mean()


def test_neither_later_prices_nor_the_days_asked_for_change_a_forecast():
    prices = garch_prices(560)
    altered = prices * np.r_[np.ones(533), garch_prices(27, seed=1) / 150]
    columns = ["model", "origin", "mean", "std", "var", "es"]
    tables = [
        risk.forecast_risk(MODELS, {"s": each}, days)
        for each, days in ((prices, 40), (altered, 50))
    ]
    early = [
        table.loc[
            table["origin"].between(prices.index[519], prices.index[532]), columns
        ].reset_index(drop=True)
        for table in tables
    ]
    pd.testing.assert_frame_equal(*early, atol=1e-7)
    later = [table[table["origin"] == prices.index[533]]["var"].to_numpy() for table in tables]
    assert len(early[0]) == 5 * 2 * 14 and (later[0] != later[1]).all()


def test_flat_stretches_and_a_crash_give_finite_losses():
    returns = garch_prices(600).pct_change().fillna(0)
    returns.iloc[np.r_[100:160, 520:560]] = 0
    returns.iloc[570] = -0.6
    table = risk.forecast_risk(MODELS, {"s": (1 + returns).cumprod()})
    assert np.isfinite(table[["var", "es"]]).all(axis=None) and (table["es"] <= table["var"]).all()
    assert table.query("model == 'calibrated'")["var"].between(-1, -5e-3).all()


def test_a_level_beyond_the_simulations_sample_is_refused():
    with pytest.raises(InputError, match="250 returns are too few"):
        forecast_risk({"a": HistoricalSimulation()}, {"b": garch_prices(260)}, levels=[0.001])


@given(seed=st.integers(0, 99), count=st.integers(1, 30))
def test_neighbours_are_those_of_a_stable_sort(seed, count):
    random = np.random.default_rng(seed)
    queries, examples = (
        random.integers(3, size=(4, 2)) * 1.0,
        random.integers(3, size=(25, 2)) * 1.0,
    )
    allowed = random.random((4, 25)) < 0.8
    distances = np.where(allowed, cdist(queries, examples), np.inf)
    found, _ = nearest(*map(torch.from_numpy, (queries, examples, allowed)), count)
    np.testing.assert_array_equal(found, distances.argsort(1, kind="stable")[:, :count])


@pytest.mark.parametrize("stale", [0.3, 0.6, 0.85])
@pytest.mark.parametrize("distribution", ["t", "skewt"])
def test_garch_finds_the_true_tail_of_stale_prices(stale, distribution):
    random = np.random.default_rng(0)
    returns = 0.008 * random.standard_t(5, 3000) * (random.random(3000) > stale)
    prices = pd.Series(100 * np.cumprod(1 + returns), pd.bdate_range("2010-01-01", periods=3000))
    table = forecast_risk({"g": risk.Garch(distribution=distribution)}, {"a": prices}, 200, [0.01])
    edge = stats.t(5).ppf(0.01 / (1 - stale))
    true = 0.008 * np.array([edge, stats.t(5).expect(ub=edge, conditional=True)])
    np.testing.assert_allclose(table[["var", "es"]].median(), true, rtol=0.2)
    assert table["std"].median() == pytest.approx(returns.std(), rel=0.15)
    assert table["converged"].all()
