from dataclasses import replace

import lightning
import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.plugin_data_pb2 import HParamsPluginData

import fbdev
from fbdev.checkpoint import read_notes
from fbdev.families import sizes
from fbdev.models.cnn import DeviationCNN
from fbdev.network import freeze
from fbdev.portfolio.family import Rebalancing
from fbdev.training import Recipe, fit
from fbdev.training.module import Unrolled

FAMILY = Rebalancing(assets=8, days=40)
RECIPE = Recipe(40, 8, 6, learn=["scale", "gamma"], validate_every=15, validation_size=6)


def untrained(**settings):
    torch.manual_seed(0)
    return fbdev.Solver(theta=3.0, policy=DeviationCNN(**sizes(FAMILY), width=8), **settings)


def train(folder, recipe=RECIPE, **options):
    return fit(untrained(), FAMILY, recipe, folder, enable_progress_bar=False, **options)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return folder, train(folder)


def test_training_speeds_up_unseen_instances(run, passes):
    unseen = FAMILY.sample(20, np.random.default_rng(9), "test")
    assert passes(run[1], *unseen).mean() < 0.8 * passes(fbdev.Solver(theta=3.0), *unseen).mean()
    assert run[1].scale > 1


def test_tensorboard_gets_every_figure_and_validation_selects_the_export(run):
    log = EventAccumulator(str(run[0] / "tensorboard")).Reload()
    expected = {
        "train/loss",
        "train/budget_spent",
        "train/safeguard_acts",
        "validation/Case 1/plain",
        "validation/Case 1/Anderson",
        "train/gradient_norm",
        "train/learning_rate",
        "train/skipped_steps",
    }
    assert expected <= set(log.Tags()["scalars"])
    settings = log.PluginTagToContent("hparams")["_hparams_/session_start_info"]
    settings = HParamsPluginData.FromString(settings).session_start_info.hparams
    assert settings["training/unroll"].number_value == 6
    assert settings["solver/theta"].number_value == 3
    assert log.Tags()["images"] == ["validation/error"]
    counts = {event.step: event.value for event in log.Scalars("validation/Case 2/network")}
    means = {event.step: event.value for event in log.Scalars("validation/iterations")}
    assert means[0] > means[40]  # The first is the untrained network's.
    notes = read_notes(run[0])
    assert list(counts) == [15, 30, 40]
    assert counts[notes["step"]] == pytest.approx(notes["validation_iterations"]["Case 2"])


def test_a_trained_solver_is_trained_further_and_left_as_it_was(run, tmp_path):
    nudge = replace(RECIPE, steps=2, learning_rate=1e-4)
    for name, start in (("fitted", run[1]), ("loaded", fbdev.load(run[0]))):
        further = fit(start, FAMILY, nudge, tmp_path / name, enable_progress_bar=False)
        assert further.scale == pytest.approx(start.scale, rel=1e-3)
        for key, before in start.policy.weights.items():
            assert 0 < np.abs(further.policy.weights[key] - before).max() < 1e-3
            np.testing.assert_equal(start.policy.module.state_dict()[key].numpy(), before)


@pytest.mark.parametrize(
    ("default", "options"), [(torch.float64, {}), (torch.float32, {"precision": 64})]
)
def test_double_precision_trains_a_network_that_loads(tmp_path, default, options):
    torch.set_default_dtype(default)
    try:
        trained = train(tmp_path, replace(RECIPE, steps=2), **options)
        problem, solutions = FAMILY.sample(2, np.random.default_rng(0), "test")
        for solver in (trained, untrained(), fbdev.load("fast-agfb")):
            for posed in (problem, problem.to("cpu")):  # one for each engine
                np.testing.assert_allclose(solver.solve(posed).x, solutions, atol=1e-6)
    finally:
        torch.set_default_dtype(torch.float32)


def test_a_network_in_float64_is_saved_so_that_it_loads(tmp_path):
    network = freeze(untrained().policy.double())
    fbdev.save(fbdev.Solver(policy=network), tmp_path / "double.safetensors")
    loaded = fbdev.load(tmp_path / "double.safetensors")
    np.testing.assert_equal(loaded.policy.weights, network.weights)


def test_a_folder_that_holds_a_run_is_not_overwritten(run):
    with pytest.raises(fbdev.InputError, match="already holds a run"):
        train(run[0])


def test_a_crashed_run_resumes_to_the_same_weights(run, tmp_path):
    class Crash(lightning.Callback):
        def on_train_batch_end(self, trainer, *_):
            if trainer.global_step == 22:
                raise MemoryError

    with pytest.raises(MemoryError):
        train(tmp_path, callbacks=[Crash()])
    train(tmp_path, resume=True)
    whole, resumed = (fbdev.load(folder / "last.ckpt") for folder in (run[0], tmp_path))
    assert (whole.scale, whole.gamma) == (resumed.scale, resumed.gamma)
    np.testing.assert_equal(whole.policy.weights, resumed.policy.weights)


def test_truncation_bounds_what_is_kept_for_the_backward_pass(tmp_path):
    def peak_saved(unroll, truncate):
        alive = peak = 0

        class Saved:
            def __init__(self, tensor):
                nonlocal alive, peak
                self.tensor, alive = tensor.detach(), alive + 1
                peak = max(peak, alive)

            def __del__(self):
                nonlocal alive
                alive -= 1

        with torch.autograd.graph.saved_tensors_hooks(Saved, lambda saved: saved.tensor):
            recipe = replace(RECIPE, steps=1, unroll=unroll, truncate=truncate)
            train(tmp_path / f"{unroll}-{truncate}", recipe)
        return peak

    assert peak_saved(48, 4) < 1.5 * peak_saved(12, 4) < peak_saved(48, None) / 2


@pytest.mark.parametrize("safeguard", ["scale", "adaptive"])
def test_gradients_stay_finite_where_the_solution_is_reached_exactly(safeguard):
    module = Unrolled(untrained(safeguard=safeguard), replace(RECIPE, unroll=30))
    single = fbdev.Portfolio(np.zeros((2, 1, 1)), 0.0, 1.0, linear_cost=1.0, impact_cost=1.0)
    for solutions in (torch.ones(2, 1), None):
        errors = module.unroll(single.inclusion(), solutions, None, 0, 30)[1]
        (errors + RECIPE.tol / 100).log10().mean().backward()
        assert all(parameter.grad.isfinite().all() for parameter in module.parameters())
