"""Runs that go on from a folder, and runs that start from a checkpoint."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from omegaconf import OmegaConf

import fbdev
from fbdev.checkpoint import read_notes
from fbdev.cli import train

# Version 0.1 wrote this run, stopped after 3 of 6 steps, and the end of the same run unbroken.
SAVED = Path(__file__).parents[1] / "fixtures" / "run-0.1"
KILLS = int(os.environ.get("FBDEV_KILLS", "2"))


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(SAVED, tmp_path / "run")


def state(source):
    solver = fbdev.load(source)
    return {"scale": solver.scale, "gamma": solver.gamma, **solver.policy.weights}


def test_a_run_of_the_first_release_resumes_to_where_it_would_have_ended(run):
    assert train.main(["resume=run"]) == 0
    resumed = state(run / "last.ckpt")
    for name, expected in state(SAVED / "unbroken.safetensors").items():
        np.testing.assert_allclose(resumed[name], expected, rtol=0, atol=1e-5)


@pytest.mark.parametrize("wrong", ["model.kernel=3", "training.learn=[gamma]"])
def test_a_wrong_override_is_refused_and_leaves_the_run_as_it_was(run, capsys, wrong):
    assert train.main(["resume=run", wrong]) == 2
    assert "do not fit the run" in capsys.readouterr().err
    for name in ("config.yaml", "last.ckpt", "best.safetensors"):
        assert (run / name).read_bytes() == (SAVED / name).read_bytes()


def test_an_override_that_trains_is_recorded(run):
    assert train.main(["resume=run", "trainer.max_steps=4"]) == 0
    assert OmegaConf.load(run / "config.yaml").trainer.max_steps == 4


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("my run", "'my run'"),
        ("bob's", '"bob\'s"'),
        ("bob's", "bob's/last.ckpt"),
        ("a=1,b (2)", "a=1,b (2)"),
        ("007", "007"),
    ],
)
def test_any_folder_name_resumes(run, name, written):
    folder = run.rename(name)
    assert train.main([f"resume={written}", "trainer.max_steps=4", "+trainer.logger=false"]) == 0
    assert read_notes(folder / "last.ckpt")["config"]["trainer"]["max_steps"] == 4


def test_a_run_starts_from_a_checkpoint_and_resumes_without_it(run):
    nudge = ["training.learning_rate=1e-5", "trainer.max_steps=1", "+trainer.logger=false"]
    assert train.main(["-cp", str(run), "initial=run", "hydra.run.dir=next", *nudge]) == 0
    for name, before in fbdev.load(run).policy.weights.items():
        assert 0 < np.abs(state("next")[name] - before).max() < 1e-4
    shutil.rmtree(run)
    assert train.main(["resume=next", "trainer.max_steps=2"]) == 0


@pytest.mark.skipif(sys.platform != "linux", reason="it forks a process that holds PyTorch")
def test_a_run_killed_at_any_moment_resumes_to_the_weights_of_an_unbroken_one(tmp_path):
    script = Path(__file__).with_name("kill_runs.py")
    subprocess.run([sys.executable, script, str(KILLS)], cwd=tmp_path, check=True)
    for index in range(KILLS):
        for name in ("last.ckpt", "best.safetensors"):
            resumed, whole = (state(tmp_path / run / name) for run in (f"cut{index}", "whole"))
            np.testing.assert_equal(resumed, whole)
