"""After `fbdev compile`, nothing else compiles."""

import os
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import fbdev
from fbdev import precompile
from fbdev.cli import main
from fbdev.compiled import cache, jit, target

ROOT = Path(__file__).parents[1]
KERNEL = re.compile(r"^@(?:kernel|borrowing)\ndef (\w+)", re.MULTILINE)


def signatures():
    """Those that this process has compiled or loaded, for each kernel."""
    return {
        f"{module}.{name}": list(getattr(import_module(module), name).signatures)
        for path in (ROOT / "fbdev").rglob("*.py")
        for name in KERNEL.findall(path.read_text())
        for module in [".".join(path.relative_to(ROOT).with_suffix("").parts)]
    }


def test_the_parts_cover_the_desk_tutorial_and_every_kernel(tmp_path):
    """It needs a process that has loaded no kernel yet: see the end of this file."""
    variables = os.environ | {"PYTHONPATH": str(ROOT)}
    subprocess.run([sys.executable, __file__], cwd=tmp_path, env=variables, check=True)


def one(values):
    return len(values)


@pytest.fixture
def small(tmp_path, monkeypatch):
    """An empty cache, and a single part that compiles in a moment."""
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "cache"))
    monkeypatch.setattr(precompile, "PARTS", {"small": lambda: jit.kernel(one)(np.ones(1))})


def test_the_command_reports_its_progress_and_compiles_once(small, capsys):
    assert main(["compile"]) == 0
    printed, warned = capsys.readouterr()
    assert re.match(r"\[1/1\] small\n  compiling \S*one\n  ready", printed)
    assert (printed.split()[-1], warned) == (str(cache.folders()[0]), "")
    assert main(["compile", "small"]) == 0
    assert "compiled already" in capsys.readouterr().out


def test_it_fails_if_nothing_would_be_kept(small, tmp_path, monkeypatch, capsys):
    with monkeypatch.context() as full:
        full.setattr(cache.Files, "save", lambda *_: None)
        assert main(["compile"]) == 2
    assert "could not be written" in capsys.readouterr().err
    (tmp_path / "file").touch()
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "file"))
    assert main(["compile"]) == 2
    assert "Nothing can be written" in capsys.readouterr().err


def test_an_unknown_part_is_named():
    with pytest.raises(fbdev.InputError, match=r"'portfolios'.*portfolio,"):
        precompile.precompile(["portfolios"])


def test_portable_kernels_are_built_with_none_of_this_processors_features(monkeypatch, capsys):
    def call(command, env):
        assert command[-2:] == ["compile", "portfolio"]
        show = "from fbdev.compiled.internals import processor; print(processor())"
        found = subprocess.check_output([sys.executable, "-c", show], env=env, text=True)
        assert found == f"{(target.portable()['NUMBA_CPU_NAME'], '')}\n"
        return 0

    monkeypatch.setattr(subprocess, "call", call)
    assert main(["compile", "portfolio", "--portable"]) == 0
    assert "set NUMBA_CPU_NAME=" in capsys.readouterr().out


if __name__ == "__main__":
    from tests.test_tutorial_desk import BLOCK, PAGE

    built = None
    for name, language, text in BLOCK.findall(PAGE.read_text(encoding="utf-8")):
        if name:
            Path(name).write_text(text, encoding="utf-8")
            exec(text if language == "python" else "", {})
        elif text.startswith("fbdev ") and language == "sh":
            main(text.split()[1:])
            built = built or signatures()
    assert signatures() == built
    precompile.precompile()
    missing = [kernel for kernel, found in signatures().items() if not found]
    assert not missing, f"No part of fbdev/precompile.py builds {missing}"
