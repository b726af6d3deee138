"""`train.py` and `evaluate.py` as whole processes, where Hydra and Lightning own the process."""

import io
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hydra import compose, initialize_config_dir

import fbdev
from fbdev.checkpoint import SHIPPED, read_notes
from fbdev.cli import evaluate
from fbdev.cli.config import plain_values

ROOT = Path(__file__).parents[2]
TINY = (
    "data.assets=6 data.days=30 training.batch_size=4 training.unroll=4 training.validation_size=2"
)
RANKS = "trainer.devices=2 trainer.strategy=ddp"
# The run signals itself, so the moment does not depend on the machine's load.
SIGNALLER = """
import os, signal, lightning

class Signal(lightning.Callback):
    def __init__(self, name, rank):
        self.number, self.rank = getattr(signal, name), rank
        # A shell starts its background jobs with Ctrl-C ignored.
        signal.signal(signal.SIGINT, signal.default_int_handler)

    def on_before_backward(self, trainer, *_):
        if (trainer.global_step, trainer.global_rank) == (4, self.rank) and not trainer.ckpt_path:
            signal.raise_signal(self.number)
"""


def finish(folder, script, arguments, status=0):
    command = [sys.executable, str(ROOT / script), *arguments.split()]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, cwd=folder, start_new_session=True, **streams) as process:
        try:
            output = process.communicate(timeout=400)[0]
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    assert process.returncode == status, output
    return output


def signalled(folder, name, rank=0):
    (folder / "signaller.py").write_text(SIGNALLER)
    return f"+trainer.callbacks=[{{_target_:signaller.Signal,name:{name},rank:{rank}}}]"


def test_ctrl_c_leaves_a_run_that_resumes_to_the_same_weights(tmp_path, command):
    settings = f"{TINY} trainer.max_steps=9 training.validate_every=3"
    assert command(f"train {settings} hydra.run.dir=whole").status == 0
    cut = f"{settings} hydra.run.dir=cut +trainer.profiler=simple {signalled(tmp_path, 'SIGINT')}"
    output = finish(tmp_path, "train.py", cut, status=130)
    assert "resume=" in output
    assert "Traceback" not in output
    assert finish(tmp_path, "train.py", "resume=cut").count("Profiler Report") == 1
    whole, resumed = (fbdev.load(tmp_path / run / "last.ckpt").policy for run in ("whole", "cut"))
    np.testing.assert_equal(whole.weights, resumed.weights)


def test_sigterm_ends_every_rank(tmp_path):
    settings = f"{TINY} {RANKS} trainer.max_steps=9 training.validate_every=3 hydra.run.dir=cut"
    output = finish(tmp_path, "train.py", f"{settings} {signalled(tmp_path, 'SIGTERM')}", 143)
    assert "resume=" in output
    assert "Traceback" not in output
    assert read_notes(tmp_path / "cut")["step"] == 3


def test_each_job_of_a_sweep_has_its_own_ranks_and_evaluate_opens_the_results(tmp_path):
    (tmp_path / "spy.py").write_text(
        """
import json, lightning

class Spy(lightning.Callback):
    def on_train_batch_end(self, trainer, module, outputs, batch, index):
        self.seen = [batch.solutions[0, 0].item(), sum(p.sum().item() for p in module.parameters())]

    def on_train_end(self, trainer, module):
        with open(f"{trainer.log_dir}/../rank{trainer.global_rank}.json", "x") as file:
            json.dump(self.seen, file)
"""
    )
    sweep = "--multirun model.width=3,5 hydra.sweep.dir=sweep trainer.max_steps=2"
    spy = "+trainer.callbacks=[{_target_:spy.Spy}]"
    output = finish(tmp_path, "train.py", f"{sweep} {TINY} {RANKS} training.truncate=2 {spy}")
    assert output.count("Launching") == 1
    assert not (tmp_path / "outputs").exists()
    for job, width in (("0", 3), ("1", 5)):
        run = tmp_path / "sweep" / job
        first, second = (json.loads((run / f"rank{rank}.json").read_text()) for rank in (0, 1))
        assert first[0] != second[0]  # different instances
        assert first[1] == second[1]  # the same weights
        assert fbdev.load(run).policy.architecture.width == width
        assert read_notes(run)["step"] == 2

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
        (f"train {TINY} +trainer.precision=bf16-true", "precision"),
        ("train resume=nowhere", "nowhere"),
        ("train data.assets=10000000", "data.assets"),
        ("train data.days=[30,1000000000000]", "data.days"),
        ("train training.batch_size=1000000000000", "training.batch_size"),
        ("train training.validation_size=1000000000000", "training.validation_size"),
        ("train training.validation_iterations=1000000000000", "validation_iterations"),
        ("train training.unroll=1000000000000", "training.unroll"),
        ("train model.width=4096 model.kernel=4095", "`model`"),
        ("train data=game data.actions=4096 training.batch_size=100000", "data.actions"),
        ("evaluate data.assets=10000000", "data.assets"),
        ("evaluate data.assets=5000 evaluation.instances=100000", "evaluation.instances"),
        ("evaluate checkpoint=absent", "absent"),
        ("evaluate evaluation.instances=-1", "evaluation.instances"),
        ("evaluate data.path=prices.csv data.first_rows=[5000]", "first_rows"),
    ],
)
def test_a_bad_override_gets_a_short_message(command, line, named):
    outcome = command(line)
    assert outcome.status == 2
    assert named in outcome.err.partition("fbdev ")[2]  # Hydra repeats the overrides before it.
    assert len(outcome.err.splitlines()) <= 12


def test_an_ascii_terminal_gets_the_whole_report(tmp_path, monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", terminal)
    few = "checkpoint=fast-agfb evaluation.instances=1 evaluation.tuning_instances=1"
    assert evaluate.main([*f"{TINY} {few}".split(), f"hydra.run.dir='{tmp_path}/γ'"]) == 0
    assert b"mean, standard deviation" in terminal.buffer.getvalue()
    assert rb"\u03b3/results.json" in terminal.buffer.getvalue()


@pytest.mark.parametrize(
    "logger", ["false", "{_target_:lightning.pytorch.loggers.CSVLogger,save_dir:.}"]
)
def test_tensorboard_is_optional(command, logger):
    line = f"train {TINY} trainer.max_steps=1 hydra.run.dir=run +trainer.logger={logger}"
    assert command(line).status == 0
    assert read_notes("run")["step"] == 1
    assert not Path("run/tensorboard").exists()


@pytest.mark.parametrize("name", SHIPPED)
def test_each_experiment_file_is_the_recipe_of_its_checkpoint(name):
    with initialize_config_dir(str(ROOT / "conf"), version_base="1.3"):
        config = plain_values(
            compose("config", [f"experiment={name}", "trainer.enable_progress_bar=false"])
        )
    recipe = read_notes(name)["config"]
    recipe["trainer"]["enable_progress_bar"] = False
    recipe["training"].setdefault("optimiser", "adam")
    for section, values in recipe.items():
        if isinstance(values, dict):  # A key that is null is the same as one that is absent.
            values = dict.fromkeys(config[section]) | values
        assert values == config[section]
