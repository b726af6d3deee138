"""The lasso and covariance selection against scikit-learn."""

import numpy as np
import pytest
from sklearn import linear_model
from sklearn.covariance import graphical_lasso

import fbdev
from fbdev.errors import InputError
from fbdev.families import generator, held_out
from fbdev.families.covariance import CovarianceSelection
from fbdev.families.lasso import Lasso


def stream():
    return generator(0, "test")


@pytest.mark.parametrize(
    ("family", "scheme"),
    [(Lasso(), "douglas-rachford"), (Lasso(40, 60, gradient=True), "forward-backward")],
    ids=["resolvents", "gradient"],
)
def test_the_lasso_agrees_with_scikit_learn(family, scheme):
    observed, (problem, solutions) = family.observe(2, stream()), family.sample(2, stream(), "test")
    x = fbdev.Solver(scheme, policy=fbdev.Anderson()).solve(problem, 1e-10).x
    for i, b in enumerate(observed):
        alpha = family.weight * np.abs(b @ family.matrix).max() / family.rows
        model = linear_model.Lasso(alpha, fit_intercept=False, tol=1e-14, max_iter=100_000)
        expected = model.fit(family.matrix, b).coef_
        assert 0 < np.count_nonzero(expected) < family.rows
        np.testing.assert_allclose(x[i], expected, rtol=0, atol=1e-8)
        np.testing.assert_allclose(solutions[i], expected, rtol=0, atol=1e-10)
        np.testing.assert_array_equal(x[i] != 0, expected != 0)


def test_covariance_selection_agrees_with_scikit_learn():
    family = CovarianceSelection()
    problem, solutions = family.sample(2, stream(), "test")
    x = fbdev.Solver("douglas-rachford").solve(problem, 1e-10).x
    for i, S in enumerate(family.observe(2, stream())):
        expected = graphical_lasso(S, family.weight, tol=1e-11, enet_tol=1e-14, max_iter=1000)[1]
        assert 0.1 < np.mean(expected != 0) < 0.9
        np.testing.assert_allclose(x[i], expected.ravel(), rtol=0, atol=1e-8)
        np.testing.assert_allclose(solutions[i], expected.ravel(), rtol=0, atol=1e-9)


def test_lassos_share_their_matrix_across_splits_but_no_observation():
    family = Lasso(8, 12)
    test, validation = (held_out(family, 3, 0, split)["Unseen"] for split in ("test", "validation"))
    assert [len(batch.solutions) for batch in test + validation] == [1, 1, 1, 3]
    losses = [batch.problem.resolvents[0].gradient for batch in test + validation]
    assert all(loss.matrix is losses[0].matrix for loss in losses)
    assert len({row[0].item() for loss in losses for row in loss.target}) == 6


def test_a_lasso_without_signal_or_noise_has_the_solution_zero():
    assert not Lasso(5, 8, density=0, noise=0).sample(2, stream(), "test").solutions.any()


@pytest.mark.parametrize(
    ("family", "key", "value"),
    [
        (Lasso, "rows", 10**9),
        (Lasso, "weight", 0),
        (Lasso, "gradient", "yes"),
        (CovarianceSelection, "variables", 1),
        (CovarianceSelection, "neighbours", 30),
    ],
)
def test_a_bad_setting_is_refused_by_name(family, key, value):
    with pytest.raises(InputError, match=f"data.{key}"):
        family(**{key: value})
