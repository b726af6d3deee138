"""The LP and QP cases of CVXPY's own solver tests, from the installed package."""

import inspect

import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers as helpers
from cvxpy.tests import test_qp_solvers as qps

from fbdev.cvxpy import FBDEV

# Two are for solvers that take bounds as vectors, and one imports SDPA. Their models are run below.
FOR_OTHERS = "lp_bound_attr", "qp_bound_attr", "lp_7"
STANDARD = {
    name: case
    for group, prefix in (
        (helpers.StandardTestLPs, "test_lp"),
        (helpers.StandardTestQPs, "test_qp"),
        (helpers.StandardTestInfeasibleProblems, "test_lp"),
    )
    for name, case in inspect.getmembers(group)
    if name.startswith(prefix) and not name.endswith(FOR_OTHERS)
}


@pytest.mark.parametrize("name", STANDARD)
def test_a_standard_case_passes(name):
    STANDARD[name](solver=FBDEV())


@pytest.mark.parametrize("name", FOR_OTHERS)
def test_the_model_of_a_case_for_other_solvers_is_solved(name):
    case = getattr(helpers, name)()
    case.solve(FBDEV())
    case.verify_objective(6)
    case.check_primal_feasibility(6)
    if name != "lp_7":  # Its answer is not unique.
        case.verify_primal_values(6)
    if name == "lp_bound_attr":
        case.verify_dual_values(6)


@pytest.mark.parametrize("name", ["test_all_solvers", "test_parametric", "test_square_param"])
def test_the_quadratic_cases_pass(name):
    suite, state = qps.TestQp(), np.random.get_state()
    suite.setUp()
    suite.solvers = [FBDEV()]
    getattr(suite, name)()
    np.random.set_state(state)


@pytest.mark.parametrize(
    "case",
    [
        qps.test_quad_obj_attr_power_canon,
        qps.test_quad_obj_attr_quad_form_canon,
        qps.test_quad_obj_symmetric_mixed_dpp,
    ],
)
def test_a_case_with_structured_variables_passes(case):
    case(FBDEV())


def test_the_standard_cases_were_found():
    assert len(STANDARD) >= 11
