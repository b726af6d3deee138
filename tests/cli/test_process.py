"""The command as a process: what it imports, how it hands over, and how it ends."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import fbdev

ROOT = Path(__file__).parents[2]
SLOW = {"torch", "sklearn", "matplotlib", "hydra", "lightning", "cvxpy"}


def python(*arguments, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.run([sys.executable, *arguments], cwd=ROOT, text=True, **streams)


@pytest.mark.parametrize(
    ("line", "unwanted"),
    [
        ("--help", SLOW | {"numpy", "pandas"}),
        ("backtest --help", SLOW | {"numpy", "pandas"}),
        ("solve examples/prices.csv", SLOW),
        ("backtest examples/prices.csv --mandate examples/mandate.csv --every 99 --no-plot", SLOW),
    ],
)
def test_no_needless_library_is_imported(line, unwanted):
    process = python("-X", "importtime", "-m", "fbdev", *line.split())
    imported = set(re.findall(r"^import time:.*\| +(\w+)", process.stderr, re.MULTILINE))
    assert process.returncode == 0
    assert "fbdev" in imported
    assert not imported & unwanted


def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    process = python("-m", "fbdev", "backtest", "examples/prices.csv", stdout=writer)
    os.close(writer)
    assert process.returncode == 141
    assert "Error" not in process.stderr


def test_ctrl_c_ends_quietly(command, monkeypatch):
    def interrupt(problem, warm_start):
        raise KeyboardInterrupt

    monkeypatch.setattr(fbdev, "solve", interrupt)
    outcome = command("backtest prices.csv --output days.csv")
    assert (outcome.status, outcome.err.split()[-1]) == (130, "interrupted")
    assert not Path("days.csv").exists()


@pytest.mark.parametrize("name", ["train", "evaluate"])
def test_hydra_commands_get_their_arguments_untouched(command, monkeypatch, name):
    received = []
    module = SimpleNamespace(main=lambda args: received.extend(args) or 7)
    monkeypatch.setitem(sys.modules, f"fbdev.cli.{name}", module)
    assert command(f"{name} --help -- a.b=1 -m").status == 7
    assert received == ["--help", "--", "a.b=1", "-m"]


def test_the_manual_runs(command):
    shutil.copytree(ROOT / "examples", "examples")
    manual = (ROOT / "docs/commands.md").read_text(encoding="utf-8")
    lines = re.findall(r"^fbdev (.*)", manual, re.MULTILINE)
    lines = [f"{line} --no-plot" if line.startswith("backtest") else line for line in lines]
    assert [command(line).status for line in lines] == [0] * 6
    Path("examples/m.yaml").write_text(re.search(r"```yaml\n(.*?)```", manual, re.DOTALL)[1])
    assert command("solve examples/prices.csv --mandate examples/m.yaml").status == 0
    names = {}
    exec(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1], names)
    assert names["result"].failures.empty


def test_the_example_files_come_from_their_script(tmp_path):
    runpy.run_path(str(ROOT / "examples/generate_data.py"))["main"](tmp_path)
    generated = {file.name: file.read_text() for file in tmp_path.iterdir()}
    assert set(generated) == {file.name for file in (ROOT / "examples").glob("*.csv")}
    assert generated == {name: (ROOT / "examples" / name).read_text() for name in generated}


@pytest.mark.parametrize("name", ["solve", "backtest"])
def test_the_manual_has_every_flag(command, name):
    manual = (ROOT / "docs/commands.md").read_text(encoding="utf-8")
    flags = set(re.findall(r"--[a-z-]+[a-z]\b(?!-)", command(f"{name} --help").out))
    assert len(flags) > 50
    assert flags <= set(re.findall(r"--[a-z-]+", manual))
