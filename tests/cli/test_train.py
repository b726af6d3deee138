"""`train.py` and `evaluate.py` as whole processes, where Hydra and Lightning own the process."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from hydra import compose, initialize_config_dir

import fbdev
from fbdev.checkpoint import SHIPPED, read_notes
from fbdev.cli.config import plain_values

ROOT = Path(__file__).parents[2]
TINY = (
    "data.assets=6 data.days=30 training.batch_size=4 training.unroll=4 training.validation_size=2"
)


def start(folder, script, arguments):
    command = [sys.executable, str(ROOT / script), *arguments.split()]
    return subprocess.Popen(
        command, cwd=folder, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )


def finish(folder, script, arguments):
    process = start(folder, script, arguments)
    output = process.communicate(timeout=240)[0]
    assert process.returncode == 0, output
    return output


def test_ctrl_c_leaves_a_run_that_resumes_to_the_same_weights(tmp_path):
    settings = (
        f"{TINY} trainer.max_steps=150 training.validate_every=30 trainer.enable_progress_bar=false"
    )
    output = finish(
        tmp_path, "train.py", f"{settings} hydra.run.dir=whole +trainer.profiler=simple"
    )
    assert output.count("Profiler Report") == 1
    process = start(tmp_path, "train.py", f"{settings} hydra.run.dir=cut")
    while not (tmp_path / "cut" / "last.ckpt").exists() and process.poll() is None:
        time.sleep(0.01)
    process.send_signal(signal.SIGINT)
    output = process.communicate(timeout=60)[0]
    assert process.returncode == 130
    assert "resume=" in output
    assert "Traceback" not in output
    finish(tmp_path, "train.py", "resume=cut")
    whole, resumed = (fbdev.load(tmp_path / run / "last.ckpt").policy for run in ("whole", "cut"))
    np.testing.assert_equal(whole.weights, resumed.weights)


def test_two_ranks_draw_different_instances_and_keep_the_same_weights(tmp_path):
    (tmp_path / "spy.py").write_text(
        """
import json, lightning

class Spy(lightning.Callback):
    def on_train_batch_end(self, trainer, module, outputs, batch, index):
        seen = [batch.solutions[0, 0].item(), sum(p.sum().item() for p in module.parameters())]
        with open(f"rank{trainer.global_rank}.json", "w") as file:
            json.dump(seen, file)
"""
    )
    ranks = "trainer.devices=2 trainer.strategy=ddp +trainer.callbacks=[{_target_:spy.Spy}]"
    finish(tmp_path, "train.py", f"{TINY} trainer.max_steps=4 training.truncate=2 {ranks}")
    first, second = (json.loads((tmp_path / f"rank{rank}.json").read_text()) for rank in (0, 1))
    assert first[0] != second[0]
    assert first[1] == second[1]
    (run,) = (tmp_path / "outputs" / "train").iterdir()
    assert read_notes(run)["step"] == 4


def test_a_sweep_trains_each_job_and_evaluate_opens_the_results(tmp_path):
    finish(
        tmp_path,
        "train.py",
        f"--multirun {TINY} trainer.max_steps=2 model.width=3,5 hydra.sweep.dir=sweep",
    )
    assert [fbdev.load(tmp_path / "sweep" / job).policy.architecture.width for job in "01"] == [
        3,
        5,
    ]
    few = "evaluation.instances=2 evaluation.tuning_instances=1 hydra.run.dir=."
    output = finish(tmp_path, "evaluate.py", f"{TINY} checkpoint=[sweep/0,sweep/1/last.ckpt] {few}")
    assert output.count("tuned momentum") == 2
    assert list(json.loads((tmp_path / "results.json").read_text())["results"]) == [
        "sweep/0",
        "sweep/1/last.ckpt",
    ]
    assert (tmp_path / "convergence.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("train trainer.max_step=3", "max_step"),
        ("train experiment=markt", "markt"),
        ("train solver.gamma=1.5", "gamma"),
        ("train trainer.max_steps=0", "trainer.max_steps"),
        ("train training.unroll=ten", "training.unroll"),
        ("train training.learn=[xi]", "training.learn"),
        ("train model.kernel=2", "kernel"),
        ("train data.assets=1", "data.assets"),
        ("train data.path=absent.csv", "absent.csv"),
        ("train data=custom", "_target_"),
        ("train +data.colour=red", "colour"),
        ("train trainer.accelerator=abacus", "abacus"),
        ("train resume=nowhere", "nowhere"),
        ("evaluate checkpoint=absent", "absent"),
        ("evaluate evaluation.instances=-1", "evaluation.instances"),
        ("evaluate data.path=prices.csv data.first_rows=[5000]", "first_rows"),
    ],
)
def test_a_bad_override_gets_a_short_message(command, line, named):
    outcome = command(line)
    assert outcome.status == 2
    assert named in outcome.err
    assert len(outcome.err.splitlines()) <= 12


@pytest.mark.parametrize("name", SHIPPED)
def test_each_experiment_file_is_the_recipe_of_its_checkpoint(name):
    with initialize_config_dir(str(ROOT / "conf"), version_base="1.3"):
        config = plain_values(
            compose("config", [f"experiment={name}", "trainer.enable_progress_bar=false"])
        )
    recipe = read_notes(name)["config"]
    for section, values in recipe.items():
        if isinstance(values, dict):  # A key that is null is the same as one that is absent.
            values = dict.fromkeys(config[section]) | values
        assert values == config[section]
