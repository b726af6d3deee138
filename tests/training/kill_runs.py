"""`python kill_runs.py COUNT` kills that many runs at random moments, and resumes each.

It writes `whole` and `cut0`, `cut1`, … in the current folder. Forking saves importing each time.
"""

import multiprocessing
import random
import shutil
import signal
import sys
import time
from pathlib import Path

from fbdev.cli import train

SETTINGS = """data=game data.actions=4 solver.scheme=douglas-rachford model.width=2
    training.batch_size=2 training.unroll=4 training.learn=[scale,gamma] training.validation_size=2
    training.validation_iterations=10 training.validate_every=4 trainer.max_steps=14
    trainer.enable_progress_bar=false"""


def start(folder):
    """A process that has begun its run."""
    arguments = [*SETTINGS.split(), f"hydra.run.dir={folder}"]
    process = multiprocessing.get_context("fork").Process(target=train.main, args=[arguments])
    process.start()
    while process.is_alive() and not Path(folder, "config.yaml").exists():
        time.sleep(0.002)
    return process


def killed(folder, moment):
    """False if the run ended first."""
    process = start(folder)
    process.join(moment)
    process.kill()
    process.join()
    assert process.exitcode in (0, -signal.SIGKILL)
    return process.exitcode != 0


if __name__ == "__main__":
    assert train.main([*SETTINGS.split(), "hydra.run.dir=whole"]) == 0
    process, began = start("timed"), time.monotonic()
    process.join()
    duration, moments = time.monotonic() - began, random.Random(0)
    for index in range(int(sys.argv[1])):
        folder = Path(f"cut{index}")
        while not killed(folder, moment := moments.uniform(0, duration)):
            shutil.rmtree(folder)
        print(f"Killed after {moment:.2f} s, with", *sorted(p.name for p in folder.glob("*.*")))
        assert train.main([f"resume={folder}"]) == 0
