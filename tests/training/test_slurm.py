"""Training under SLURM's environment variables. No scheduler runs here."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import fbdev
from fbdev.cli import train

TINY = (
    "data=game data.actions=5 solver.scheme=douglas-rachford training.learn=[] model.width=2 "
    "training.batch_size=2 training.unroll=3 training.validation_size=1 training.validate_every=2 "
    "training.validation_iterations=5 trainer.max_steps=4 +trainer.logger=false"
)
PREEMPTER = """
import os, lightning

class Preempt(lightning.Callback):
    def on_train_batch_start(self, trainer, *_):
        if trainer.global_step == 3 and os.environ.pop("PREEMPT", None):
            raise SystemExit(143)
"""


@pytest.fixture(autouse=True)
def job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for name, value in {"NTASKS": 1, "PROCID": 0, "LOCALID": 0, "NODEID": 0, "JOB_ID": 7}.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    monkeypatch.setenv("SLURM_JOB_NAME", "train")


def run(folder, *more):
    return train.main([*TINY.split(), f"hydra.run.dir={folder}", *more])


def weights(folder):
    return fbdev.load(f"{folder}/last.ckpt").policy.weights


def test_a_new_run_never_starts_from_a_checkpoint_that_lightning_left(capsys):
    assert run("other") == run("alone", "seed=1") == 0
    Path("new/lightning").mkdir(parents=True)
    for place in (".", "new", "new/lightning"):
        shutil.copy("other/last.ckpt", f"{place}/hpc_ckpt_1.ckpt")
    assert run("new", "seed=1") == 0
    np.testing.assert_equal(weights("new"), weights("alone"))
    assert Path("hpc_ckpt_1.ckpt").exists()

    assert run("rooted", "+trainer.default_root_dir=.") == 2
    assert "hpc_ckpt_1.ckpt" in capsys.readouterr().err


def test_a_requeued_job_goes_on_with_its_own_run_and_with_no_other(monkeypatch, capsys):
    Path("preempter.py").write_text(PREEMPTER)
    callback = "+trainer.callbacks=[{_target_:preempter.Preempt}]"
    assert run("whole") == 0
    monkeypatch.setenv("PREEMPT", "1")
    with pytest.raises(SystemExit):
        run("cut", callback)
    assert run("cut", callback) == 2  # The same command in a new job.

    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    assert run("cut", callback, "seed=1") == 2
    assert capsys.readouterr().err.count("already holds a run") == 2
    assert run("cut", callback) == 0
    assert "Step 2/4" not in capsys.readouterr().out
    np.testing.assert_equal(weights("cut"), weights("whole"))
    assert run("cut", callback) == 0  # It was requeued again, after training had ended.
