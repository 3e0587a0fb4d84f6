import numpy as np
import pytest
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from ax_mice import EmulatorRegressor, fit_emulator


@pytest.mark.manual
@pytest.mark.filterwarnings("ignore::ax_mice.NoiseWarning")
@parametrize_with_checks([EmulatorRegressor(search="quick")])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_it_is_the_emulator_and_works_in_a_pipeline():
    X = np.random.default_rng(0).random((30, 2))
    y = np.exp(X[:, 0] + np.sin(3 * X[:, 1]))
    mean, sd = EmulatorRegressor(transform_output="log").fit(X, y).predict(X / 2, return_std=True)
    expected = fit_emulator(X, y, transform="log").predict(X / 2)
    np.testing.assert_allclose([mean, sd], [expected.mean[:, 0], expected.sd[:, 0]])
    assert (
        cross_val_score(make_pipeline(StandardScaler(), EmulatorRegressor()), X, y, cv=3).min()
        > 0.99
    )
