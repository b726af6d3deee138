"""What is saved, loaded or compiled computes what the module computes, or is refused."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from torch import nn

import fbdev
from fbdev.checkpoint import SHIPPED
from fbdev.families import sizes
from fbdev.families.games import MatrixGames
from fbdev.method.newton import is_newton
from fbdev.models import cnn, features, newton
from fbdev.models.cnn import DeviationCNN
from fbdev.models.newton import NewtonCNN, Pointwise
from fbdev.network import KINDS, freeze, probe
from fbdev.training import Recipe, fit

PROBLEM = fbdev.Portfolio(np.diag([1.0, 2, 3, 4]), [0.3, 0.2, 0.1, 0], 0.25, 1, 6, 1e-3, 1e-3)


def tanh(self, signal):
    return signal.tanh()


def clipped(self, signal):
    return nn.functional.leaky_relu(signal, 0.1).clamp(max=6)


def half_step(iterate, policy):
    u, v, memory = iterate.structure.propose(iterate, policy)
    return fbdev.Proposal(u, v / 2, memory)


# The shipped solver that each edit starts from, and what it replaces in models/.
EDITS = {
    "activation": ("fast-agfb", DeviationCNN, "activation", tanh),
    "large activations": ("fast-agfb", DeviationCNN, "activation", clipped),
    "slope": ("fast-agfb", cnn, "SLOPE", 0.11),
    "inputs": ("fast-agfb", features, "INPUT_BOUND", 5.0),
    "steering's activation": ("portfolio", Pointwise, "activation", tanh),
    "steering's bound": ("portfolio", newton, "METRIC_BOUND", 6.0),
    "steering's forward pass": ("portfolio", newton, "newton_step", half_step),
}


def iterates(solver, **options):
    return np.asarray(solver.solve(PROBLEM, 0, 4, record=True, **options).trace.x)


def with_module(name):
    solver = fbdev.load(name)
    return replace(solver, policy=solver.policy.module)


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_network_loads_as_itself_and_only_where_the_edit_is(edit, tmp_path, monkeypatch):
    name, *change = EDITS[edit]
    solver, path = with_module(name), tmp_path / "edited"
    monkeypatch.setattr(*change)
    assert freeze(solver.policy) is None
    fbdev.save(solver, path)
    np.testing.assert_array_equal(iterates(fbdev.load(path)), iterates(solver))
    with pytest.raises(fbdev.InputError, match="Numba engine"):
        iterates(fbdev.load(path), engine="numba")
    monkeypatch.undo()
    for policy in (None, solver.policy):
        with pytest.raises(fbdev.CheckpointError, match="holds an edited"):
            fbdev.load(path, policy)


@pytest.mark.parametrize("edit", EDITS)
def test_stock_weights_never_run_in_an_edited_network_unasked(edit, tmp_path, monkeypatch):
    name, *change = EDITS[edit]
    module = with_module(name).policy
    monkeypatch.setattr(*change)
    with pytest.raises(fbdev.CheckpointError, match="has been edited"):
        iterates(fbdev.load(name), engine="torch")
    with pytest.warns(UserWarning, match="computes something else"):
        assert fbdev.load(name, policy=module).policy is module


def test_a_subclass_comes_back_only_as_itself(tmp_path):
    class Smooth(DeviationCNN):
        activation = tanh

    shipped, path = fbdev.load("fast-agfb"), tmp_path / "smooth"
    shape = shipped.policy.sizes
    solver = replace(shipped, policy=Smooth(**shape).requires_grad_(False))
    fbdev.save(solver, path)
    np.testing.assert_array_equal(iterates(fbdev.load(path, Smooth(**shape))), iterates(solver))
    with pytest.raises(fbdev.CheckpointError, match="policy=Smooth"):
        fbdev.load(path)
    with pytest.raises(fbdev.CheckpointError, match="edited Smooth"):
        fbdev.load(path, DeviationCNN(**shape))


def test_an_instance_with_another_layer_is_not_compiled(tmp_path):
    solver = with_module("fast-agfb")
    solver.policy.layers[1] = nn.Sequential(solver.policy.layers[1], nn.Tanh())
    fbdev.save(solver, tmp_path / "deeper")
    with pytest.raises(fbdev.CheckpointError, match="holds an edited"):
        fbdev.load(tmp_path / "deeper")


@pytest.mark.parametrize("name", SHIPPED)
def test_a_constant_that_both_engines_share_is_held_against_the_file(name, monkeypatch):
    monkeypatch.setattr(probe, "SLOPE", 0.2)
    with pytest.raises(fbdev.CheckpointError, match="constant of the network"):
        fbdev.load(name)


def test_training_gives_the_edited_network_and_resumes_only_with_it(tmp_path, monkeypatch):
    family = MatrixGames(actions=6)
    recipe = Recipe(steps=1, batch_size=2, unroll=3, validation_size=1, validation_iterations=5)
    start = fbdev.Solver("douglas-rachford", policy=DeviationCNN(**sizes(family)))
    monkeypatch.setattr(DeviationCNN, "activation", tanh)
    with pytest.warns(UserWarning, match="will run in PyTorch"):
        trained = fit(start, family, recipe, tmp_path, logger=False)
    for solver in (trained, fbdev.load(tmp_path), fbdev.load(tmp_path / "last.ckpt")):
        assert type(solver.policy) is DeviationCNN
        assert torch.equal(solver.policy.layers[2].bias, start.policy.layers[2].bias)
    monkeypatch.undo()
    with pytest.raises(fbdev.InputError, match="than when this run was saved"):
        fit(start, family, replace(recipe, steps=2), tmp_path, resume=True, logger=False)


@pytest.mark.parametrize(
    "module",
    [
        lambda: DeviationCNN(2, 0, 0, width=1),
        lambda: DeviationCNN(3, 2, 5, width=128, kernel=7, memory=3, regularisation=0.1).double(),
        lambda: NewtonCNN(4, 256),
    ],
)
def test_an_unedited_module_is_saved_for_the_compiled_engine(module, tmp_path):
    fbdev.save(fbdev.Solver(policy=module()), tmp_path / "stock")
    assert type(fbdev.load(tmp_path / "stock").policy) in KINDS.values()


def test_a_module_that_logs_a_metric_does_not_steer():
    class Logging(nn.Module):
        def metric(self):
            return 0.0

    policies = fbdev.Newton(), NewtonCNN(), fbdev.load("portfolio").policy, Logging(), None
    assert [is_newton(policy) for policy in policies] == [True, True, True, False, False]
