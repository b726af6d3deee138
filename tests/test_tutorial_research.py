"""docs/tutorial-research.md, followed in an empty folder, with its two long commands cut short."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
from sklearn.linear_model import Lasso

from fbdev.cli import main

PAGE = Path(__file__).parents[1] / "docs/tutorial-research.md"
BLOCK = re.compile(r"(?:Save this as `(\S+)`:\n\n)?^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
BRIEF = {
    "train": ["trainer.max_steps=2", "training.validation_size=2"],
    "evaluate": [
        "evaluation.instances=2",
        "evaluation.tuning_instances=1",
        "evaluation.max_iterations=8",
    ],
}


def test_the_tutorial_leads_to_a_solver_and_its_figure(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for name, language, text in BLOCK.findall(PAGE.read_text(encoding="utf-8")):
        if name:
            Path(name).write_text(text, encoding="utf-8")
        elif language == "sh":
            program, first, *others = text.replace("\\\n", "").split()
            if program == "python":
                names = runpy.run_path(first)
                assert capsys.readouterr().out.splitlines().count("Converged.") == 1
            else:
                assert main([first, *others, *BRIEF[first]]) == 0
    for figure in ("convergence", "time"):
        assert Path(f"report/{figure}.pdf").read_bytes().startswith(b"%PDF")

    signals = sys.modules.pop("signals")
    b = signals.measurements(20, np.random.default_rng(2))
    peer = Lasso(signals.WEIGHT / signals.ROWS, fit_intercept=False, positive=True, tol=1e-12)
    expected = peer.fit(signals.A.numpy(), b.numpy().T).coef_
    np.testing.assert_allclose(names["learned"].x, expected, atol=1e-6)
