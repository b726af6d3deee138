"""The matrix games against linear programming."""

import numpy as np
import pytest
import torch
from scipy.optimize import linprog

import fbdev
from fbdev.families import sizes
from fbdev.families.games import MatrixGames

SOLVER = fbdev.Solver("douglas-rachford", 0.5, 2.0, relative=True, policy=fbdev.Anderson(16))


def minimax(A, cap):
    """The p that minimises max pᵀAq, where the maximum over q is replaced by its dual."""
    n = len(A)
    result = linprog(
        np.r_[np.zeros(n), np.full(n, cap), 1],
        A_ub=np.c_[A.T, -np.eye(n), -np.ones(n)],
        b_ub=np.zeros(n),
        A_eq=[np.r_[np.ones(n), np.zeros(n + 1)]],
        b_eq=[1],
        bounds=[(0, cap)] * n + [(0, None)] * n + [(None, None)],
    )
    return result.x[:n]


@pytest.mark.parametrize(
    "family", [MatrixGames(), MatrixGames(5, 1.0), MatrixGames(7, 0.3)], ids=str
)
def test_the_equilibrium_is_that_of_both_players_linear_programs(family):
    payoffs = np.random.default_rng(0).normal(size=(4, family.actions, family.actions))
    solution = SOLVER.solve(family.problem(payoffs), tol=1e-10)
    assert solution.converged.all()
    expected = [np.r_[minimax(A, family.cap), minimax(-A.T, family.cap)] for A in payoffs]
    np.testing.assert_allclose(solution.x, expected, rtol=0, atol=1e-7)
    assert family.cap == 1 or (solution.x == family.cap).any()


def test_rock_paper_scissors_is_played_evenly():
    payoffs = np.array([[[0, 1, -1], [-1, 0, 1], [1, -1, 0]]])
    np.testing.assert_allclose(SOLVER.solve(MatrixGames(3, 1).problem(payoffs)).x, 1 / 3, atol=1e-7)


def test_a_sample_has_no_solutions():
    assert MatrixGames().sample(2, np.random.default_rng(0), "train").solutions is None
    assert sizes(MatrixGames()) == {"resolvents": 2, "forwards": 0, "hints": 3}


def test_the_hints_mark_the_player_and_the_free_moves():
    x = torch.tensor([0.5, 0.5, 0, 0.5, 0.3, 0.2]).expand(1, 2, 6)
    player, free, _ = MatrixGames(3, 0.5).problem(np.eye(3)[None]).hints(x)[0].tolist()
    assert player == [1, 1, 1, -1, -1, -1]
    assert free == [-1, -1, -1, -1, 1, 1]


def test_a_cap_that_leaves_no_strategy_is_refused():
    with pytest.raises(fbdev.InputError, match=r"data\.cap"):
        MatrixGames(actions=4, cap=0.2)
