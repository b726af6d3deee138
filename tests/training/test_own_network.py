"""A user's own nn.Module and family, through Python and through Hydra."""

import importlib
import json
import sys

import numpy as np
import pytest
import torch

import fbdev
from fbdev.cli import evaluate, train
from fbdev.training import Recipe, fit

# Hydra finds a class by its module's name, so the user's code has to be a file of its own.
USERS_FILE = '''
import torch

import fbdev
from fbdev.families import Instances
from fbdev.operators import Box, Forward


class Clipping:
    """A separable quadratic in a box. Its minimiser is the clipped centre."""

    def __init__(self, dim=6):
        self.dim = dim

    def sample(self, size, rng, split):
        centre = torch.tensor(rng.normal(size=(size, self.dim)))
        slope = torch.tensor(rng.uniform(0.1, 1, (size, self.dim)))
        pull = Forward(lambda x: slope * (x - centre), 1.0)
        problem = fbdev.Inclusion([Box(-1, 1)], [pull], dim=self.dim, batch=size)
        return Instances(problem, centre.clamp(-1, 1))


class Inertia(torch.nn.Module):
    """A linear map of r and the last step, added to the plain step."""

    def __init__(self, resolvents, gain=1.0):
        super().__init__()
        self.gain = gain
        self.mix = torch.nn.Parameter(torch.zeros(resolvents - 1, 2 * (resolvents - 1)))

    def forward(self, iterate):
        extra = self.gain * self.mix.double() @ torch.cat([iterate.r, iterate.step], 1)
        return fbdev.Proposal(0 * iterate.u, iterate.lag - iterate.gamma * iterate.r + extra)
'''


@pytest.fixture
def mine(tmp_path, monkeypatch):
    (tmp_path / "my_research.py").write_text(USERS_FILE)
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("my_research")
    del sys.modules["my_research"]


def mean_iterations(solver, family):
    problem, solutions = family.sample(20, np.random.default_rng(7), "test")
    solution = solver.solve(problem)
    assert solution.converged.all()
    np.testing.assert_allclose(solution.x, solutions, rtol=0, atol=1e-6)
    return solution.iterations.double().mean()


def test_own_module_trains_saves_loads_and_solves(mine, tmp_path):
    family, path = mine.Clipping(), tmp_path / "inertia.safetensors"
    recipe = Recipe(steps=20, learning_rate=0.05, validate_every=20, validation_size=8)
    start = fbdev.Solver(policy=mine.Inertia(2))
    trained = fit(start, family, recipe, tmp_path / "run", enable_progress_bar=False)
    fbdev.save(trained, path)

    for source in (path, tmp_path / "run", tmp_path / "run" / "last.ckpt"):
        loaded = fbdev.load(source, policy=mine.Inertia(2))
        assert torch.equal(loaded.policy.mix, trained.policy.mix)
    assert mean_iterations(loaded, family) < 0.75 * mean_iterations(fbdev.Solver(), family)


def test_loading_own_module_needs_an_instance_that_fits(mine, tmp_path):
    path = tmp_path / "inertia.safetensors"
    fbdev.save(fbdev.Solver(policy=mine.Inertia(2)), path)
    with pytest.raises(fbdev.CheckpointError, match=r"policy=Inertia"):
        fbdev.load(path)
    with pytest.raises(fbdev.CheckpointError, match="do not fit"):
        fbdev.load(path, policy=mine.Inertia(3))


def test_hydra_trains_and_evaluates_own_module_on_own_family(mine, tmp_path):
    run, report = tmp_path / "run", tmp_path / "report"
    own = ["data=custom", "data._target_=my_research.Clipping", "+data.dim=12"]
    own += ["model=custom", "model._target_=my_research.Inertia", "+model.gain=5.0"]
    brief = ["trainer.max_steps=60", "training.validate_every=20", "training.validation_size=8"]
    brief += ["solver.theta=inf", "solver.gamma=0.9", "training.learn=[]", "training.unroll=16"]
    assert train.main([*own, *brief, f"hydra.run.dir={run}"]) == 0

    loaded, family = fbdev.load(run, policy=mine.Inertia(2, gain=5.0)), mine.Clipping(12)
    assert mean_iterations(loaded, family) < 0.75 * mean_iterations(fbdev.Solver(), family)

    brief = ["evaluation.tuning_instances=1", "evaluation.tol=0.01", "evaluation.max_iterations=15"]
    assert evaluate.main([*own, *brief, f"checkpoint={run}", f"hydra.run.dir={report}"]) == 0
    (methods,) = json.loads((report / "results.json").read_text())["results"].values()
    assert methods["network"]["Unseen"]["mean"] < methods["zero deviations"]["Unseen"]["mean"]
