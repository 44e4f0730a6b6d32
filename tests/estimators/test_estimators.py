import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from gpfin_torch import InputError
from gpfin_torch.estimators import GPClassifier, GPRegressor
from gpfin_torch.kernels import RQ, SE, Matern

RANDOM = np.random.default_rng(0)
X = pd.DataFrame({"day": RANDOM.uniform(0, 2000, 80), "cap": RANDOM.uniform(1e8, 1e10, 80)})
Y = 5000 + np.sin(X["day"] / 300) + np.cos(X["cap"] / 3e9) + 0.1 * RANDOM.normal(size=80)
TWO = np.column_stack([Y, 3 * Y + RANDOM.normal(size=80)])
GRADES = pd.qcut(Y, 3, labels=["low", "middle", "high"]).astype(str)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@parametrize_with_checks([GPRegressor(), GPClassifier()])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_raw_units_give_scikit_learns_answer_on_standardised_ones():
    ours, rows = GPRegressor().fit(X, Y), StandardScaler().fit_transform(X)
    kernel = ConstantKernel() * RBF([1, 1]) + WhiteKernel()
    oracle = GaussianProcessRegressor(kernel, normalize_y=True).fit(rows, Y)
    mean, std = oracle.predict(rows, return_std=True)
    np.testing.assert_allclose(ours.predict(X, return_std=True), [mean, std], rtol=0, atol=1e-3)
    np.testing.assert_allclose(
        ours.predict_interval(X, 0.9), stats.norm.interval(0.9, mean, std), rtol=0, atol=2e-3
    )


def test_student_intervals_are_students():
    model = GPRegressor(df=4).fit(X[:8], Y[:8])
    mean, std = model.predict(X, return_std=True)
    expected = stats.t.interval(0.99, 12, mean, std * (10 / 12) ** 0.5)
    np.testing.assert_allclose(model.predict_interval(X, 0.99), expected, rtol=1e-9)


def test_inducing_points_come_near_the_exact_fit_and_are_unsure_far_from_the_data():
    exact, sparse = GPRegressor().fit(X, Y), GPRegressor(inducing_points=40).fit(X, Y)
    np.testing.assert_allclose(sparse.predict(X), exact.predict(X), rtol=0, atol=0.03)
    far = [each.predict(X[:1].assign(day=1e6), return_std=True)[1] for each in (exact, sparse)]
    np.testing.assert_allclose(*far, rtol=0.25)


def test_pipelines_and_searches():
    assert cross_val_score(make_pipeline(StandardScaler(), GPRegressor()), X, Y, cv=2).min() > 0.9
    search = GridSearchCV(GPRegressor(), {"kernel": [SE(columns=[1]), Matern(inputs=2)]}, cv=2).fit(
        X, Y
    )
    assert isinstance(search.best_params_["kernel"], Matern)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("model", "targets"),
    [
        (GPRegressor(), Y),
        (GPRegressor(df=5), TWO),
        (GPRegressor(inducing_points=10, random_state=None), Y),
        (GPClassifier(), GRADES),
    ],
)
def test_a_saved_estimator_predicts_as_before(model, targets, tmp_path):
    model.fit(X, targets).save(tmp_path / "saved")
    again = type(model).load(tmp_path / "saved")
    np.testing.assert_array_equal(again.predict(X), model.predict(X))
    assert again.predict(X).shape == targets.shape
    with pytest.raises(ValueError, match="same order"):
        again.predict(X[["cap", "day"]])


def test_a_saved_estimator_takes_only_its_own_kernel(tmp_path):
    GPRegressor(Matern(1.5)).fit(X, Y).save(tmp_path / "saved")
    assert GPRegressor.load(tmp_path / "saved", Matern(1.5)).score(X, Y) > 0.9
    for other in (None, Matern(2.5), RQ()):
        with pytest.raises(InputError, match="kernel"):
            GPRegressor.load(tmp_path / "saved", other)


def test_a_missing_value_is_named():
    with pytest.raises(InputError, match=r"column 'cap' has missing values .* row 3"):
        GPRegressor().fit(X.assign(cap=X["cap"].mask(X.index == 3)), Y)


def test_the_accelerator_gives_the_cpus_results(accelerator):
    found = [
        GPRegressor(device=each).fit(X[:15], Y[:15]).predict(X, True)
        for each in (accelerator, "cpu")
    ]
    np.testing.assert_allclose(*found)
