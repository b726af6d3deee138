"""`evaluate experiment=paper`: the paper's table and figure."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import fbdev
from fbdev.cli import evaluate, train
from fbdev.evaluation import Trial, compare_solvers
from fbdev.evaluation.paper import PaperTable
from fbdev.families import held_out
from fbdev.portfolio.family import Rebalancing

ALGORITHMS = ["aGFB", "SFB+", "dev_aGFB", "dev_SFB+"]
DEFAULT = Trial()


def table_of(family, trial=DEFAULT, **others):
    solvers = {
        "aGFB": fbdev.Solver("agfb"),
        "SFB+": fbdev.Solver("sfb+"),
        "dev_aGFB": fbdev.load("paper-agfb"),
        "dev_SFB+": fbdev.load("paper-sfb"),
    }
    results = compare_solvers(solvers | others, held_out(family, 1, 0, "test"), trial).results
    return PaperTable(results["Solvers"], {}, family, trial).as_text()


def test_the_command_prints_the_papers_table_before_the_baselines(tmp_path, capsys, passes):
    few = "data.assets=6 data.days=30 evaluation.instances=3 evaluation.tuning_instances=1"
    line = f"experiment=paper checkpoint=paper-sfb {few} hydra.run.dir={tmp_path}"
    assert evaluate.main(line.split()) == 0
    table, _, baselines = capsys.readouterr().out.partition("Iterations: mean")
    assert re.search(r"\s+".join(map(re.escape, ALGORITHMS)), table)
    solvers = [*map(fbdev.Solver, ("agfb", "sfb+")), *map(fbdev.load, ("paper-agfb", "paper-sfb"))]
    for case, (batch,) in held_out(Rebalancing(assets=6, days=30), 3, 0, "test").items():
        means = [f"{passes(solver, *batch).mean():.2f}" for solver in solvers]
        assert re.search(r"\s+".join([case, *means]), table)
        assert " & ".join([case, *means]) in (tmp_path / "paper-table.tex").read_text()
    assert "The data is generated" in table
    assert "portopt-siopt21" in table
    assert "89.06" not in table
    assert "paper's steps" not in table
    assert baselines.count("tuned Anderson") == 2
    assert (tmp_path / "paper-figure.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads((tmp_path / "results.json").read_text())["instances"] == 3


def test_the_published_figures_stand_only_beside_the_papers_problems(real_data, recwarn):
    family = Rebalancing(path=str(real_data / "etf53_returns.csv"), first_rows=[0], drop=[])
    assert re.search(r"Case 2, published\s+89.06\s+91.16\s+85.12\s+87.56", table_of(family))
    assert not recwarn.list
    for text in (table_of(replace(family, ridge=5.0)), table_of(family, Trial(tol=1e-6))):
        assert "are not the paper's" in text
        assert "89.06" not in text


def test_other_data_other_steps_and_failures_are_named(tmp_path):
    returns = np.random.default_rng(0).normal(0, 0.01, (220, 53))
    names = ",".join(f"A{i}" for i in range(53))
    np.savetxt(tmp_path / "returns.txt", returns, delimiter=",", header=names, comments="")
    family = Rebalancing(path=str(tmp_path / "returns.txt"), first_rows=[0])
    text = table_of(family, Trial(max_iterations=3), dev_aGFB=fbdev.load("fast-agfb"))
    assert "This is not the paper's data" in text
    assert "dev_aGFB does not keep the paper's steps" in text
    assert "SFB+ failed 2 times, which count as 3" in text


@pytest.mark.parametrize(
    ("command", "argument", "named"),
    [(train, "experiment=paper", "paper-agfb"), (evaluate, "report=papers", "baselines or paper")],
)
def test_a_wrong_request_is_told_the_right_one(command, argument, named, tmp_path, capsys):
    assert command.main([argument, f"hydra.run.dir={tmp_path}"]) == 2
    assert named in capsys.readouterr().err
