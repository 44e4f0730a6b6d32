import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

from gpfin_torch import InputError
from gpfin_torch.evaluation import Backtest


def with_exceptions(hits, level=0.01):
    hits = np.asarray(hits, dtype=bool)
    return Backtest.of(
        np.where(hits, -3.0, 0.0), np.full(len(hits), -2.0), level, np.full(len(hits), -2.5)
    )


def test_coverage_tests_equal_scipys_g_tests():
    hits = np.random.default_rng(0).random(500) < 0.08
    test = with_exceptions(hits, 0.05)
    coverage = stats.power_divergence([hits.sum(), (~hits).sum()], [25, 475], lambda_=0)
    order = stats.chi2_contingency(pd.crosstab(hits[:-1], hits[1:]), correction=False, lambda_=0)
    assert test.kupiec().p_value == pytest.approx(coverage.pvalue)
    assert test.independence().p_value == pytest.approx(order.pvalue)
    assert test.christoffersen().p_value == pytest.approx(
        stats.chi2.sf(coverage.statistic + order.statistic, 2)
    )


def test_no_exceptions_and_nothing_but_exceptions():
    none = with_exceptions(np.zeros(250)).summary()
    assert none["kupiec"]["statistic"] == pytest.approx(-500 * np.log(0.99))
    assert none["independence"]["p_value"] == none["acerbi_szekely"]["p_value"] == 1
    assert np.isnan(none["es_error"])
    assert with_exceptions(np.ones(250)).christoffersen().p_value < 1e-100


def test_the_papers_rule_and_the_basel_zones():
    counts = [0, 4, 5, 6, 9, 10]
    windows = with_exceptions(
        np.r_[[0] * 3, *(np.arange(250) < count for count in counts)]
    ).windows()
    assert list(windows["days"]) == [3] + [250] * 6 and list(windows["exceptions"]) == [0, *counts]
    assert list(windows["rejected"]) == [False] * 4 + [True] * 3
    assert list(windows["zone"]) == ["none"] + ["green"] * 2 + ["yellow"] * 3 + ["red"]


def test_the_es_test_holds_its_size_and_sees_understated_risk():
    law, random = stats.t(5), np.random.default_rng(0)
    var = law.ppf(0.025)
    es = law.expect(ub=var, conditional=True)

    def rejections(scale):
        tests = [
            Backtest.of(scale * law.rvs(250, random), [var] * 250, 0.025, [es] * 250)
            for _ in range(300)
        ]
        return np.mean([test.acerbi_szekely().p_value < 0.05 for test in tests])

    assert 0.02 < rejections(1) < 0.08 and rejections(1.5) > 0.9


def test_the_losses_are_least_at_the_true_var_and_es():
    returns = stats.norm.ppf((np.arange(20000) + 0.5) / 20000)
    var = stats.norm.ppf(0.025)
    es = integrate.quad(lambda x: x * stats.norm.pdf(x), -10, var)[0] / 0.025

    def losses(pair):
        test = Backtest(returns, np.full(20000, pair[0]), 0.025, np.full(20000, pair[1]))
        return test.pinball().mean(), test.fissler_ziegel().mean()

    joint = optimize.minimize(lambda pair: losses(pair)[1], [-1, -3], method="Nelder-Mead")
    np.testing.assert_allclose(joint.x, [var, es], atol=5e-3)
    assert optimize.minimize_scalar(lambda x: losses([x, -9])[0]).x == pytest.approx(var, abs=5e-3)


def test_the_es_error_by_hand():
    test = Backtest.of([-3, 0, -5, np.nan], [-2] * 4, 0.01, [-3, -3, -4, -3])
    assert test.es_error() == pytest.approx(1 / np.sqrt(2))


@pytest.mark.parametrize(
    ("var", "message"),
    [
        ([0.02, 0.02], "losses are negative"),
        ([-1, np.nan], "no finite forecast"),
        ([-1], "one value a day"),
        (pd.Series([-1, -1], [1, 2]), "different indexes"),
    ],
)
def test_series_that_do_not_fit_are_refused(var, message):
    with pytest.raises(InputError, match=message):
        Backtest.of(pd.Series([0.01, 0.02]), var, 0.01)


def test_the_joint_loss_by_hand():
    summary = Backtest.of([-3, 1], [-1, -1], 0.1, [-2, -2]).summary()
    assert summary["fissler_ziegel"] == pytest.approx((20 / 2 + 0) / 2 + 1 / 2 + np.log(2) - 1)
