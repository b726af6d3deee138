"""The tutorial of docs/cvxpy.md, with its training cut short."""

import re
from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import numpy as np

from fbdev.training import FINE_TUNING, run

PAGE = (Path(__file__).parents[2] / "docs/cvxpy.md").read_text(encoding="utf-8")
(SCRIPT,) = re.findall(r"^```py\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)


def test_the_tutorial_trains_reports_and_solves_in_under_thirty_lines(
    tmp_path, monkeypatch, capsys
):
    brief = replace(FINE_TUNING, steps=4, batch_size=3, validate_every=4, validation_size=4)
    monkeypatch.setattr(run, "FINE_TUNING", brief)
    monkeypatch.chdir(tmp_path)
    exec(SCRIPT, names := {})
    printed = capsys.readouterr().out.splitlines()
    assert any("4 held-out programs" in line for line in printed)
    assert printed[-1].startswith("optimal")
    forces = names["u"].value
    names["model"].solve(solver=cp.CLARABEL)
    np.testing.assert_allclose(forces, names["u"].value, atol=1e-4)
    assert len(SCRIPT.splitlines()) < 30
