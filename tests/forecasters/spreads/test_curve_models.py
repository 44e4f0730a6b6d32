import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.gaussian_process.kernels import RationalQuadratic

from gpfin_torch import InputError
from gpfin_torch.data import ContractData, Curve, ReleaseData, SimulatedFutures
from gpfin_torch.data.futures import spread_years
from gpfin_torch.forecasters import AR1, FunctionalGP, NoChange
from gpfin_torch.forecasters.spreads.curve_models import ar1_covariance
from gpfin_torch.kernels import AugmentedRQKernel

CONTRACTS, RELEASES = SimulatedFutures(4).generate()


def test_the_kernel_equals_scikit_learns_plus_the_delta_in_batches_and_on_the_diagonal():
    torch.manual_seed(0)
    kernel = AugmentedRQKernel(3, (2,))
    for raw in kernel.parameters():
        raw.data.normal_()
    left, right = (
        torch.cat([torch.randn(2, 6, 3), torch.randint(1994, 1996, (2, 6, 1))], -1).double()
        for _ in "ab"
    )
    scales, alpha, signal, series = (
        raw[1].detach().exp().squeeze().numpy() for raw in kernel.parameters()
    )
    u, v = left[1].numpy(), right[1].numpy()
    expected = signal * RationalQuadratic(1, alpha)(
        u[:, :3] / scales, v[:, :3] / scales
    ) + series * (u[:, 3:] == v[:, 3])
    with torch.no_grad():
        np.testing.assert_allclose(kernel(left, right).to_dense()[1], expected)
        np.testing.assert_allclose(kernel(left, right, diag=True)[1], expected.diagonal())


@pytest.mark.parametrize("slope", [0.0, 0.7, -0.5, 1.0])
def test_the_ar1_covariance_equals_that_of_its_moving_average(slope):
    weights = np.array([[slope ** (h - k) if k <= h else 0 for k in range(5)] for h in range(5)])
    np.testing.assert_allclose(ar1_covariance(slope, 5), weights @ weights.T)


def family(count=6, seed=0):
    random, curves = np.random.default_rng(seed), []
    for index in range(count):
        times = np.r_[0, np.sort(random.uniform(0, 10, 40))]
        curves.append(
            Curve(
                index,
                times,
                5 * index + np.sin(times) + 0.03 * random.normal(size=41),
                pd.DataFrame(index=range(41)),
            )
        )
    return curves


@pytest.mark.parametrize("augmented", [True, False])
def test_any_family_of_irregular_series_is_extended_better_than_by_ar1(augmented):
    *past, last = family()
    model = FunctionalGP(
        "none", augmented, spacing=1, horizons=6, longest_horizon=8, fit_rows=120, rows=240
    )
    ours, simple = (
        each.forecast([*past, last.head(15)], last.times[15:]) for each in (model, AR1())
    )
    errors = [np.abs(each.mean - last.values[15:]).mean() for each in (ours, simple)]
    assert errors[0] < 0.1 < errors[1] and np.linalg.eigvalsh(ours.covariance).min() > -1e-9


def test_training_rows_pair_each_operation_time_with_later_known_targets():
    curve = Curve(
        1999,
        np.array([0.0, 1, 4, 7, 8, 15]),
        np.arange(10.0, 16),
        pd.DataFrame({"x": [1, 2, 3, 4, 5, np.nan]}),
    )
    rows, targets = FunctionalGP(horizons=2, longest_horizon=8).examples(curve)
    np.testing.assert_array_equal(
        rows, [[1999, 0, 4, 10, 1], [1999, 0, 8, 10, 1], [1999, 7, 8, 13, 4]]
    )
    np.testing.assert_array_equal(targets, [2, 4, 5])


def test_a_spread_across_years_with_negative_prices_and_releases():
    frame = CONTRACTS.assign(close=CONTRACTS["close"] - 500)
    frame = frame[frame["delivery"] != "2003-03"]
    releases = ReleaseData().load(RELEASES[RELEASES["released"] > "2001-06"])[0]["grain"]
    years, lacking = spread_years(ContractData().load(frame)[0], "grain", 11, 3, releases)
    year = next(each for each in years if each.curve.index == 2001)
    day = frame[(frame["commodity"] == "grain") & (frame["date"] == "2001-08-30")].set_index(
        "delivery"
    )["close"]
    at = year.dates.get_loc("2001-08-30")
    assert 2002 in lacking and year.curve.times[0] >= -250 and year.curve.times[at] == -76
    assert year.curve.values[at] == pytest.approx(day["2002-03"] - day["2001-11"])
    assert year.exposure[at] == pytest.approx(day[["2002-03", "2001-11"]].abs().sum())
    np.testing.assert_array_equal(
        year.curve.inputs.iloc[at], [*day.iloc[:3], releases.loc["2001-07-31"].item()]
    )
    assert year.curve.inputs.loc[:"2001-06-28", "economic stocks"].isna().all()


def test_bad_contracts_and_unknown_names_are_explained():
    contracts = ContractData().load(CONTRACTS)[0]
    with pytest.raises(InputError, match="There are: grain, oilseed"):
        spread_years(contracts, "corn", 3, 7)
    with pytest.raises(InputError, match="It has: 1, 3, 5, 7, 9, 11"):
        spread_years(contracts, "grain", 3, 8)
    with pytest.raises(InputError, match="grain 2000-01 appears twice on 2000-01-03"):
        ContractData().load(pd.concat([CONTRACTS, CONTRACTS[:1].assign(close=1)]))


def test_no_change_is_a_random_walk_from_the_last_price():
    curve = Curve(0, np.array([0.0, 1, 4]), np.array([5.0, 7, 3]), pd.DataFrame(index=range(3)))
    found = NoChange().forecast([curve], np.array([5.0, 7]))
    np.testing.assert_allclose(found.mean, [3, 3])
    np.testing.assert_allclose(found.covariance, 5 * np.array([[1, 1], [1, 3]]))


def test_the_ar1_decays_towards_the_curves_mean_at_the_least_squares_rate():
    values = np.array([0.0, 1, 3, 4, 4, 6])
    found = AR1().forecast(
        [Curve(0, np.arange(6.0), values, pd.DataFrame(index=range(6)))], np.array([6.0, 7])
    )
    (slope,), (squares,), *_ = np.linalg.lstsq(values[:-1, None] - 3, values[1:] - 3)
    np.testing.assert_allclose(found.mean, [3 + 3 * slope, 3 + 3 * slope**2])
    assert found.covariance[0, 0] == pytest.approx(squares / 5)
