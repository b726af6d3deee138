"""Training the network that steers the Newton step."""

from dataclasses import replace

import lightning
import numpy as np
import pytest
import torch

import fbdev
from fbdev.evaluation import Trial, as_text, compare, compare_solvers
from fbdev.families import generator
from fbdev.models.newton import NewtonCNN
from fbdev.network import freeze
from fbdev.portfolio.desks import Desks
from fbdev.portfolio.generated.mandates import MANDATES
from fbdev.training import Recipe, fit

RECIPE = Recipe(batch_size=8, unroll=6, floor=1e-6, outliers=2, learn=(), validation_size=2)


def error_after(passes, solver, family):
    batches = [family.sample(16, generator(seed, "test"), "test") for seed in range(4)]
    errors = [np.linalg.norm(solver.solve(p, 0, passes).x - x, axis=1) for p, x in batches]
    return np.log10(np.concatenate(errors) + 1e-6).mean()


def test_a_new_network_learns(tmp_path):
    torch.manual_seed(0)
    family = Desks(assets=48, terms={"risk_aversion": 5, "linear_cost": 5e-4})
    network = NewtonCNN(8, 8)
    untrained = replace(fbdev.load("portfolio"), policy=freeze(network))
    recipe = replace(RECIPE, steps=60, batch_size=24, learning_rate=2e-2)
    trained = fit(replace(untrained, policy=network), family, recipe, tmp_path)
    assert error_after(6, trained, family) < error_after(6, untrained, family) - 0.5
    assert fbdev.load(tmp_path).solve(fbdev.Portfolio(np.eye(3), 0, 1 / 3)).engine == "numba"


def test_a_run_with_soap_resumes_exactly_and_only_with_soap(tmp_path):
    class Crash(lightning.Callback):
        def on_train_batch_end(self, trainer, *_):
            if trainer.global_step == 6:
                raise MemoryError

    shipped, family = fbdev.load("portfolio"), Desks(assets=12, mandates=["desk"])
    recipe = replace(RECIPE, steps=8, validate_every=4, unroll=3, optimiser="soap")
    whole, cut = tmp_path / "whole", tmp_path / "cut"
    fit(shipped, family, recipe, whole)
    with pytest.raises(MemoryError):
        fit(shipped, family, recipe, cut, callbacks=[Crash()])
    with pytest.raises(fbdev.InputError, match="optimiser, soap"):
        fit(shipped, family, replace(recipe, optimiser="adam"), cut, resume=True)
    fit(shipped, family, recipe, cut, resume=True)
    ends = [fbdev.load(folder / "last.ckpt").policy.weights for folder in (whole, cut)]
    np.testing.assert_equal(*ends)
    assert all((ends[0][name] != w).any() for name, w in shipped.policy.weights.items())


def test_the_metric_learns_only_from_the_stretch_that_starts_in_it(tmp_path):
    def direction(unroll):
        class Note(lightning.Callback):
            def on_before_optimizer_step(self, trainer, module, _):
                self.gradient = module.policy.once[0].weight.grad.clone()

        note, recipe = Note(), replace(RECIPE, steps=1, unroll=unroll, truncate=3, outliers=None)
        family, folder = Desks(assets=12, mandates=["desk"]), tmp_path / str(unroll)
        fit(fbdev.load("portfolio"), family, recipe, folder, callbacks=[note])
        return note.gradient / note.gradient.norm()

    np.testing.assert_allclose(direction(6), direction(3), atol=1e-5)


def test_the_shipped_one_trains_further_on_a_users_history_and_terms(tmp_path):
    family = Desks("examples/prices.csv", 8, 60, {"upper": 0.2, "linear_cost": 5e-4})
    problem, x = family.sample(3, generator(0, "train"), "train")
    assert (problem.upper, problem.linear_cost) == (0.2, 5e-4)
    shipped = fbdev.load("portfolio")
    further = fit(shipped, family, replace(RECIPE, steps=2, learning_rate=1e-4), tmp_path)
    moves = [abs(w - shipped.policy.weights[k]).max() for k, w in further.policy.weights.items()]
    assert 0 < max(moves) < 1e-3
    np.testing.assert_allclose(further.solve(problem).x, x, atol=1e-7)


@pytest.mark.parametrize("wrong", [{"terms": {"uper": 1}}, {"mandates": ["dsek"]}])
def test_a_misspelt_setting_is_named(wrong):
    with pytest.raises(fbdev.InputError, match=r"uper|dsek"):
        Desks(**wrong)


def test_evaluation_has_a_line_for_each_mandate():
    trial = Trial(instances=1, tuning_instances=1, tol=1e-6)
    comparison = compare({"": fbdev.load("portfolio")}, Desks(assets=24), trial=trial)
    methods = comparison.results[""]
    assert list(methods) == ["plain", "Anderson", "Newton()", "network"]
    for name in MANDATES:
        assert methods["network"][name].curves.counts < methods["plain"][name].curves.counts
        assert f"\n  {name} " in as_text(comparison)


def test_without_solutions_the_curve_ends_near_the_solvers_own_stop():
    solver = fbdev.load("portfolio")
    problem = Desks(assets=24).sample(4, generator(0, "test"), "test").problem
    (result,) = compare_solvers({"": solver}, [problem]).results["Solvers"][""].values()
    assert np.abs(result.curves.counts - solver.solve(problem).iterations).max() <= 1
