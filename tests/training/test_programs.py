"""Training on programs: generated ones, a list, a function and a folder."""

from dataclasses import replace

import numpy as np
import pytest

import fbdev
from fbdev.checkpoint import read_notes
from fbdev.cli import main
from fbdev.families import held_out
from fbdev.families.programs import Generated, Listed, generate
from fbdev.families.programs.kinds import HELD_OUT, TRAINED
from fbdev.models.program import ProgramCNN
from fbdev.program import save
from fbdev.support.doubts import InputWarning
from fbdev.terms import Between
from fbdev.training import FINE_TUNING, fit

SHORT = replace(FINE_TUNING, steps=2, validate_every=2, batch_size=4, unroll=5, validation_size=6)
QUIET = {"enable_progress_bar": False}


def lassos(count, seed=0):
    return generate("lasso", count, np.random.default_rng(seed), 0.2)


def passes(solver):
    return np.mean([solver.solve(problem).iterations for problem in lassos(20, seed=1)])


def test_a_new_network_learns_from_a_function_and_says_what_it_gained(capsys):
    start = replace(fbdev.load("program"), policy=ProgramCNN())
    before = passes(replace(start, policy=fbdev.network.freeze(start.policy)))
    recipe = replace(SHORT, steps=60, validate_every=60, learning_rate=2e-2, unroll=10)
    trained = fit(start, lambda rng: generate("lasso", 1, rng, 0.2)[0], recipe, **QUIET)
    assert passes(trained) < 0.7 * before
    assert "times as fast" in capsys.readouterr().out


def test_a_run_that_does_harm_gives_back_the_solver_that_it_was_given(capsys):
    given = fbdev.load("program")
    kept = fit(given, lassos(30), replace(SHORT, learning_rate=1.0, optimiser="adam"), **QUIET)
    assert "gained nothing" in capsys.readouterr().out
    for name, weight in given.policy.weights.items():
        np.testing.assert_array_equal(kept.policy.weights[name], weight)


def test_the_splits_of_a_list_share_no_program():
    family, rng = Listed(lassos(20)), np.random.default_rng(0)
    seen = {
        p.tobytes() for _ in range(20) for p in family.sample(8, rng, "train").problem.form.pieces
    }
    held = [
        batch.problem.form.pieces.tobytes()
        for split in ("validation", "test")
        for batch in held_out(family, 50, 0, split)["Your programs"]
    ]
    assert (len(seen), len(set(held)), seen & set(held)) == (14, 6, set())


def test_the_shipped_network_has_seen_no_held_out_kind():
    assert read_notes("program")["config"]["data"].get("kinds") is None
    assert held_out(Generated(scales=(0.2, 0.2)), 1, 0, "validation").keys() == TRAINED.keys()
    assert len(HELD_OUT.keys() - TRAINED.keys()) >= 4


def test_programs_that_cannot_be_trained_on_are_named():
    impossible = fbdev.Program(q=[1.0], terms=[Between(1, None), Between(None, 0)])
    with pytest.warns(InputWarning, match="without a solution: problem 3"):
        Listed([*lassos(3), impossible])
    with pytest.raises(fbdev.InputError, match="at least 3"):
        fit(fbdev.load("program"), lassos(2))
    with pytest.raises(fbdev.InputError, match="must be a Program, not int"):
        fit(fbdev.load("program"), lambda: 3)
    with pytest.raises(fbdev.InputError, match="only programs that are infeasible"):
        fit(fbdev.load("program"), lambda: impossible)


def test_the_commands_train_on_a_folder_resume_and_evaluate(tmp_path, capsys):
    (folder := tmp_path / "programs").mkdir()
    for k, problem in enumerate([*lassos(5), *generate("trend", 3, np.random.default_rng(0), 0.2)]):
        save(problem, folder / f"{k}.npz")
    run, data = tmp_path / "run", ["experiment=program", f"data.path={folder}"]
    short = ["trainer.max_steps=2", "training.unroll=4", "trainer.enable_progress_bar=false"]
    assert main(["train", *data, "initial=program", *short, f"hydra.run.dir={run}"]) == 0
    assert read_notes(run)["config"]["training"]["learning_rate"] == FINE_TUNING.learning_rate
    assert main(["train", f"resume={run}", "trainer.max_steps=3"]) == 0
    assert capsys.readouterr().out.count("held-out programs") == 2
    brief = ["evaluation.max_iterations=100", f"hydra.run.dir={tmp_path / 'report'}"]
    assert main(["evaluate", *data, f"checkpoint={run}", *brief]) == 0
    table = capsys.readouterr().out
    assert all(method in table for method in ("plain", "Anderson", "Newton()", "network"))
