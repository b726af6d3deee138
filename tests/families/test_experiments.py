"""Each family's experiment file trains and evaluates, here on tiny problems."""

import json

import pytest

from fbdev.cli import evaluate, train

BRIEF = [
    "trainer.max_steps=2",
    "trainer.enable_progress_bar=false",
    "training.unroll=4",
    "training.validate_every=2",
    "training.validation_size=2",
    "training.validation_iterations=5",
    "evaluation.instances=3",
    "evaluation.tuning_instances=1",
    "evaluation.tol=0.1",
    "evaluation.max_iterations=8",
]


@pytest.mark.parametrize(
    "problem",
    [
        ["experiment=deblurring", "data.length=12", "data.jumps=2"],
        ["experiment=game", "data.actions=5"],
        ["experiment=lasso", "data.rows=6", "data.columns=9"],
        ["experiment=covariance-selection", "data.variables=5"],
    ],
    ids=["deblurring", "game", "lasso", "covariance-selection"],
)
def test_an_experiment_trains_and_is_evaluated_beside_its_baselines(problem, tmp_path):
    run, report = tmp_path / "run", tmp_path / "report"
    assert train.main([*problem, *BRIEF, f"hydra.run.dir={run}"]) == 0
    assert evaluate.main([f"checkpoint={run}", f"hydra.run.dir={report}"]) == 0

    (methods,) = json.loads((report / "results.json").read_text())["results"].values()
    for method in ("tuned plain", "tuned Anderson", "network"):
        assert len(methods[method]["Unseen"]["iterations"]) == 3
    assert ("restarted FISTA" in methods) == ("experiment=lasso" in problem)
