import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.covariance import LedoitWolf
from sklearn.decomposition import PCA

from fbdev.portfolio.strategy import estimates

SHAPES = [(120, 8), (15, 40), (30, 1), (3, 3)]


def factor_covariance(returns):
    loadings, specific = estimates.principal_factors(returns, 3)
    return loadings @ loadings.T + np.diag(specific)


ESTIMATORS = {
    "sample": estimates.sample_covariance,
    "ledoit-wolf": estimates.ledoit_wolf,
    "exponential": lambda returns: estimates.exponential_covariance(returns, 20),
    "factor": factor_covariance,
}


def generated(rows, assets, gaps=0.0):
    rng = np.random.default_rng(0)
    returns = 0.01 * (0.1 + rng.normal(size=(rows, 1)) + rng.normal(size=(rows, assets)))
    returns[rng.random(returns.shape) < gaps] = np.nan
    return returns


@pytest.mark.parametrize("shape", SHAPES)
def test_sample_covariance_matches_numpy(shape):
    returns = generated(*shape)
    assert_allclose(estimates.sample_covariance(returns), np.cov(returns.T, bias=True), atol=1e-18)


@pytest.mark.parametrize("shape", SHAPES)
def test_ledoit_wolf_matches_scikit_learn(shape):
    returns = generated(*shape)
    expected = LedoitWolf().fit(returns).covariance_
    assert_allclose(estimates.ledoit_wolf(returns), expected, atol=1e-17)


def test_exponential_covariance_matches_pandas():
    returns = generated(120, 5)
    expected = pd.DataFrame(returns).ewm(halflife=30).cov(bias=True).loc[119]
    assert_allclose(estimates.exponential_covariance(returns, 30), expected, atol=1e-17)


@pytest.mark.parametrize("shape", [(120, 8), (15, 40)])
def test_factors_are_the_principal_components(shape):
    returns = generated(*shape)
    pca = PCA(3, svd_solver="full").fit(returns)
    common = pca.components_.T * pca.explained_variance_ @ pca.components_ * (1 - 1 / len(returns))
    loadings, specific = estimates.principal_factors(returns, 3)
    assert_allclose(loadings @ loadings.T, common, atol=1e-17)
    assert_allclose(common.diagonal() + specific, returns.var(axis=0))


@pytest.mark.parametrize("shape", [(50, 4), (4, 50)])
def test_more_factors_than_the_rank_give_the_sample_covariance(shape):
    returns = generated(*shape)
    loadings, specific = estimates.principal_factors(returns, 10)
    assert_allclose(loadings @ loadings.T, np.cov(returns.T, bias=True), atol=1e-17)
    assert (specific >= 0).all()


def test_factors_of_many_assets_need_no_dense_matrix():
    returns = generated(40, 4000)
    tracemalloc.start()
    estimates.principal_factors(returns, 5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * returns.nbytes


def test_a_gap_is_not_a_zero_return():
    returns = generated(100, 6, gaps=0.3)
    frame = pd.DataFrame(returns)
    assert_allclose(estimates.mean_return(returns), frame.mean())
    assert_allclose(estimates.volatility(returns), frame.std(ddof=0))
    assert_allclose(estimates.sample_covariance(returns).diagonal(), frame.var(ddof=0))
    assert_allclose(factor_covariance(returns).diagonal(), frame.var(ddof=0))
    assert_allclose(
        estimates.exponential_covariance(returns, 20).diagonal(),
        frame.ewm(halflife=20).var(bias=True).iloc[-1],
    )


@pytest.mark.parametrize("name", ["sample", "ledoit-wolf", "factor"])
def test_a_shared_holiday_changes_little(name):
    returns = generated(100, 6)
    with_holiday = np.insert(returns, 50, np.nan, axis=0)
    assert_allclose(ESTIMATORS[name](with_holiday), ESTIMATORS[name](returns), rtol=1e-3)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_any_pattern_of_gaps_gives_a_valid_covariance(name):
    returns = generated(25, 30, gaps=0.6)
    returns[:, 0], returns[:, 1] = np.nan, 0.001
    before = returns.copy()
    covariance = ESTIMATORS[name](returns)
    assert_allclose(covariance, covariance.T, atol=1e-20)
    assert np.linalg.eigvalsh(covariance).min() > -1e-17
    np.testing.assert_array_equal(returns, before)


@pytest.mark.parametrize("step", [1, 3, 70])
def test_rolling_covariance_survives_gaps_and_outliers(step):
    returns = generated(600, 7)
    returns[150, 2], returns[350, 4] = np.nan, 1e4
    rolling = estimates.RollingCovariance()
    for start in range(0, 540, step):
        window = returns[start : start + 60]
        expected = estimates.sample_covariance(window)
        assert_allclose(rolling(window, step), expected, atol=1e-13 * expected.max(), rtol=0)


def test_rolling_covariance_notices_other_assets():
    returns = generated(100, 6)
    rolling = estimates.RollingCovariance()
    rolling(returns[:60, :5], 1)
    window = returns[1:61, 1:]
    assert_allclose(rolling(window, 1), np.cov(window.T, bias=True))
