"""Gradients that are not finite, other devices and other file systems, on a user's own problem."""

import errno
import os
import re
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import fbdev
from fbdev.families import Instances, held_out, sizes
from fbdev.operators import Forward
from fbdev.training import Recipe, fit, selection
from fbdev.training.data import Draws

RECIPE = Recipe(6, 2, 4, validate_every=3, validation_size=2, validation_iterations=10)


@dataclass
class Pulls:
    """A quadratic. In a share `broken` of the batches its slope is right but has a NaN gradient."""

    broken: float = 0.0

    def sample(self, size, rng, split):
        broken, centre = rng.random() < self.broken, torch.tensor(rng.normal(size=(size, 3)))
        pull = Forward(lambda x: x - centre + ((x - x).sqrt() if broken else 0), 1.0)
        problem = fbdev.Inclusion([lambda x, _: x], [pull], dim=3, batch=size, device=centre.device)
        return Instances(problem, centre)


class Inertia(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.beta = torch.nn.Parameter(torch.tensor(0.1))

    def forward(self, iterate):
        step = self.beta * iterate.step - iterate.gamma * iterate.r
        return fbdev.Proposal(0 * iterate.u, iterate.lag + step)


def train(folder, broken=0.0, recipe=RECIPE, solver=None, **options):
    solver = solver or fbdev.Solver(policy=Inertia())
    return fit(solver, Pulls(broken), recipe, folder, enable_progress_bar=False, **options)


@pytest.mark.parametrize("steps", [6, 1000])
def test_nan_gradients_stop_training_and_nothing_is_exported(tmp_path, steps):
    with pytest.raises(fbdev.InputError, match=r"gradient was NaN.*sqrt"):
        train(tmp_path, 1.0, replace(RECIPE, steps=steps), logger=False)
    assert not (tmp_path / "best.safetensors").exists()


def test_an_occasional_nan_gradient_is_skipped_and_counted(tmp_path):
    with pytest.warns(UserWarning, match="of 6 steps were skipped"):
        trained = train(tmp_path, 0.5, log_every_n_steps=1)
    log = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    norms = torch.tensor([event.value for event in log.Scalars("train/gradient_norm")])
    assert 0 < log.Scalars("train/skipped_steps")[-1].value == norms.isnan().sum() < 6
    assert abs(trained.policy.beta - 0.1) > 1e-3


@pytest.mark.parametrize("precision", [32, 64])
def test_a_users_trained_module_is_trained_further(tmp_path, precision):
    first = train(tmp_path / "first", logger=False, precision=precision)
    beta = first.policy.beta.item()
    second = train(tmp_path / "second", solver=first, logger=False, precision=precision)
    assert first.policy.beta.item() == beta != second.policy.beta.item()


def test_checkpoints_are_renamed_into_place_from_the_runs_own_folder(tmp_path, monkeypatch):
    renamed = []

    def within_one_folder(source, target, rename=os.replace):
        if Path(source).parent != Path(target).parent:
            raise OSError(errno.EXDEV, "another file system")
        renamed.append(Path(target).name)
        rename(source, target)

    monkeypatch.setattr(os, "rename", within_one_folder)
    monkeypatch.setattr(os, "replace", within_one_folder)
    train(tmp_path)
    assert renamed.count("last.ckpt") == 2


def test_a_problem_that_cannot_move_is_built_on_the_trainers_device():
    problem, _ = Draws(Pulls(), RECIPE).draw_on(torch.device("meta"), 0, 0)
    assert problem.forwards[0](torch.zeros(2, 3, device="meta")).is_meta
    assert problem.device.type == "meta"


def test_validation_puts_a_users_module_where_the_problem_is(tmp_path, monkeypatch):
    with torch.device("meta"):
        cases = Draws(Pulls(), RECIPE).validation
    # Nothing can be solved on this device, which holds no numbers.
    monkeypatch.setattr(selection, "measure", lambda solver, *_: solver.policy.beta.device.type)
    validator = selection.Selection(cases, fbdev.Solver(), RECIPE, tmp_path, {})
    assert validator._measure(fbdev.Solver(policy=Inertia())) == {"Unseen": "meta"}


@pytest.mark.parametrize("shape", [lambda batch: batch.problem, tuple], ids=["problem", "pair"])
def test_a_family_may_give_a_bare_problem_or_a_plain_pair(tmp_path, shape):
    family = SimpleNamespace(sample=lambda *drawn: shape(Pulls().sample(*drawn)))
    assert sizes(family) == {"resolvents": 2, "forwards": 1, "hints": 0}
    trained = fit(fbdev.Solver(policy=Inertia()), family, RECIPE, tmp_path, logger=False)
    assert abs(trained.policy.beta - 0.1) > 1e-3
    family.cases = lambda *drawn: {"own": [family.sample(*drawn)]}
    assert held_out(family, 3, 0, "test")["own"][0].problem.batch == 3


def test_a_family_that_gives_no_problem_is_named():
    family = SimpleNamespace(sample=lambda *drawn: [Pulls().sample(*drawn).problem])
    with pytest.raises(fbdev.InputError, match=r"SimpleNamespace.sample must give .* gave list"):
        sizes(family)


def test_a_validation_score_that_is_only_the_cap_gets_a_warning(tmp_path, recwarn):
    train(tmp_path / "solved", recipe=replace(RECIPE, validation_iterations=300), logger=False)
    assert not [each for each in recwarn if "cap" in str(each.message)]
    with pytest.warns(UserWarning, match="2 of 2 validation.* 3 iterations, which is only the cap"):
        train(tmp_path / "cut", recipe=replace(RECIPE, validation_iterations=3), logger=False)


@pytest.mark.parametrize("terminal", [False, True])
def test_a_pipe_gets_a_line_for_each_validation_and_a_terminal_a_bar(
    tmp_path, capsys, monkeypatch, terminal
):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: terminal)
    fit(fbdev.Solver(policy=Inertia()), Pulls(), RECIPE, tmp_path, logger=False)
    shown = capsys.readouterr().out
    assert ("\r" in shown) == terminal
    lines = re.findall(r"^Step (\d)/6: train/loss -?\d.*, iterations \d", shown, re.MULTILINE)
    assert lines == ([] if terminal else ["3", "6"])
