"""The built wheel, used from another folder that has a `models.py` of its own."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

from fbdev.checkpoint import SHIPPED

ROOT = Path(__file__).parents[1]


def test_every_command_and_shipped_name_works_from_the_wheel(tmp_path):
    source, site, home = (tmp_path / name for name in ("source", "site", "home"))
    litter = shutil.ignore_patterns(
        ".*", "outputs", "multirun", "build", "*.egg-info", "__pycache__"
    )
    shutil.copytree(ROOT, source, ignore=litter)
    home.mkdir()
    (home / "models.py").write_text("raise ImportError('the user\\'s own models.py was imported')")

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(site)}
        result = subprocess.run(
            [sys.executable, *map(str, arguments)],
            cwd=home,
            env=environment,
            text=True,
            capture_output=True,
        )
        assert result.returncode == 0, result.stderr
        return result

    run("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source)
    (wheel,) = tmp_path.glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.split("/")[0].split("-")[0] for name in names} == {"fbdev"}
    for folder in ("fbdev", "conf", "models", "checkpoints"):
        for file in (source / folder).rglob("*.*"):
            assert "fbdev/" + file.relative_to(source).as_posix().removeprefix("fbdev/") in names
    run("-m", "pip", "install", "--no-deps", "--no-index", "--target", site, wheel)
    before, command = set(site.rglob("*")), site / "bin" / "fbdev"

    solve = (command, "solve", source / "examples" / "prices.csv", "--json")
    first, second = run(*solve), run(*solve)
    assert json.loads(first.stdout)["converged"]
    assert "compiling" not in second.stderr
    assert json.loads(run(*solve, "--checkpoint", "market").stdout)["converged"]
    small = ("data.assets=5", "hydra.run.dir=run")
    run(command, "train", *small, "trainer.max_steps=2", "training.validation_size=2")
    table = run(command, "evaluate", *small, "checkpoint=run", "evaluation.instances=2").stdout
    assert "network" in table
    program = (
        f"import fbdev; [fbdev.load(n).policy.module for n in {SHIPPED}]; print(fbdev.__file__)"
    )
    assert run("-c", program).stdout.startswith(str(site))
    assert set(site.rglob("*")) == before  # so a read-only install works too
