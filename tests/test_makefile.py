"""`make install`, with shell scripts in place of Python and pip."""

import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PYTHON = """#!/bin/sh
case "$1 $2" in
    "-m venv") mkdir -p .venv/bin && cp "$0" .venv/bin/python ;;
    "-m pip") echo "pip $*"; exit {status} ;;
    *) exit {status} ;;
esac
"""

pytestmark = pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")


@pytest.fixture
def make(tmp_path):
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    for name, status in (("old", 1), ("new", 0)):
        (tmp_path / name).write_text(PYTHON.format(status=status))
        (tmp_path / name).chmod(0o755)
    return lambda *settings: subprocess.run(
        ["make", "install", *settings], cwd=tmp_path, text=True, capture_output=True
    )


def test_too_old_a_python_is_named_and_its_environment_is_replaced(make, tmp_path):
    assert "needs Python 3.11" in make("PYTHON=./old").stderr
    subprocess.run(["./old", "-m", "venv"], cwd=tmp_path, check=True)
    assert make("PYTHON=./new").returncode == 0
    assert (tmp_path / ".venv/bin/python").read_text() == (tmp_path / "new").read_text()


def test_the_cpu_build_is_installed_first_and_pip_shows_its_progress(make):
    lines = make("PYTHON=./new", "TORCH=cpu").stdout.splitlines()
    torch, project = (line for line in lines if line.startswith("pip "))
    assert "whl/cpu" in torch
    assert "--quiet" not in torch + project
