import numpy as np
import pytest

import fbdev
from fbdev.program import Careful


def lifted(policy):
    return fbdev.Solver("douglas-rachford", splitting="lifted", policy=policy)


@pytest.fixture(scope="session")
def solvers():
    policies = {"newton": fbdev.Newton(), "careful": Careful(), "anderson": fbdev.Anderson()}
    built = {name: lifted(policy) for name, policy in (policies | {"plain": None}).items()}
    return built | {"network": fbdev.load("program")}


@pytest.fixture
def rng():
    return np.random.default_rng(0)
