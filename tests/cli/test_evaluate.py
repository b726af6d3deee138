"""`evaluate` takes its settings from the runs that it is given."""

import json
import shlex
import sys
from pathlib import Path

import pytest
from omegaconf import OmegaConf

import fbdev
from fbdev import evaluation

GAME = {"_target_": "fbdev.families.games.MatrixGames", "actions": 5, "cap": 0.5}
MODEL = {"_target_": "fbdev.models.cnn.DeviationCNN"}


def saved_run(folder, data=GAME, seed=0, model=MODEL, scale=1.0):
    """What training leaves, with a plain solver in place of the network."""
    recipe = {"seed": seed, "data": data, "model": model, "solver": {"scale": scale}}
    Path(folder).mkdir(parents=True)
    solver = fbdev.Solver("douglas-rachford", 0.5 + seed / 10)
    fbdev.save(solver, f"{folder}/best.safetensors", {"config": recipe})
    trial = {"instances": 2, "tuning_instances": 1, "tol": 0.5, "max_iterations": 3}
    OmegaConf.save(recipe | {"plain": {"gamma": 0.4}, "evaluation": trial}, f"{folder}/config.yaml")


class Asked(Exception):
    pass


@pytest.fixture
def asked(command, monkeypatch):
    """What a command line would compare."""

    def stop(networks, family, plain, trial, seed, seeds):
        raise Asked(locals())

    def run(*arguments):
        with pytest.raises(Asked) as caught:
            command("evaluate", *arguments)
        return caught.value.args[0]

    monkeypatch.setattr(evaluation, "compare", stop)
    return run


@pytest.mark.parametrize("name", ["run", "run/best.safetensors", "[run]", "[market,run]"])
def test_the_family_the_baseline_and_the_trial_are_the_runs(asked, name):
    saved_run("run")
    request = asked(f"checkpoint={name}")
    assert repr(request["family"]) == "MatrixGames(actions=5, cap=0.5)"
    assert (request["plain"].gamma, request["trial"].max_iterations) == (0.4, 3)


@pytest.mark.parametrize(
    ("override", "family"),
    [
        ("data.actions=7", "MatrixGames(actions=7, cap=0.5)"),
        ("+data.cap=1", "MatrixGames(actions=5, cap=1)"),
        ("data=game", "MatrixGames(actions=16, cap=0.25)"),
        ("experiment=deblurring", "Deblurring("),
    ],
)
def test_an_override_wins(asked, override, family):
    saved_run("Ann's run")
    assert repr(asked(override, 'checkpoint="Ann\'s run"')["family"]).startswith(family)


def test_a_shipped_name_is_tried_on_the_default_data(asked):
    assert asked("checkpoint=paper-agfb")["family"].stress is None


def test_a_run_on_a_file_is_tried_on_rows_that_it_never_saw(asked):
    family = "fbdev.portfolio.family.Rebalancing"
    saved_run("run", {"_target_": family, "path": "prices.csv", "first_rows": [0]})
    assert asked("checkpoint=run")["family"].first_rows is None


def test_a_file_on_its_own_brings_a_built_in_family(asked):
    saved_run("run")
    Path("run/best.safetensors").rename("game.safetensors")
    assert asked("checkpoint=game.safetensors")["family"].actions == 5


@pytest.mark.parametrize(
    "data",
    [
        {"_target_": "os.mkdir", "path": "made"},
        GAME | {"cap": {"_target_": "os.mkdir", "path": "made"}},
        GAME | {"cap": "${seed}"},
    ],
)
def test_a_file_on_its_own_chooses_no_code(command, data):
    saved_run("run", data)
    Path("run/config.yaml").unlink()
    outcome = command("evaluate checkpoint=run")
    assert (outcome.status, Path("made").exists()) == (2, False)
    assert "data=custom" in outcome.err


def test_runs_on_different_data_get_a_note(asked, capsys):
    saved_run("a")
    saved_run("b", GAME | {"actions": 6})
    assert asked("checkpoint=[a,b]")["family"].actions == 5
    assert "b had other data than a" in capsys.readouterr().err


def test_a_sweeps_jobs_are_grouped_if_only_their_seeds_differ(asked):
    for job, (seed, scale) in enumerate([(0, 1.0), (1, 1.0), (2, 3.0)]):
        saved_run(f"sweep/{job}", seed=seed, scale=scale)
    request = asked("checkpoint=sweep")
    assert list(request["networks"]) == ["sweep/0", "sweep/1", "sweep/2"]
    assert list(request["seeds"].values()) == [["sweep/0", "sweep/1"]]


def test_the_command_shows_its_progress_and_the_seeds_spread(command):
    for seed in (0, 1):
        saved_run(f"sweep/{seed}", seed=seed)
    outcome = command("evaluate checkpoint=sweep evaluation.tolerances=[0.9] hydra.run.dir=out")
    assert outcome.err.count("Tuning") == 3  # once for both seeds
    assert outcome.out.count("Over 2 seeds, network") == 2
    assert "fontTools" not in outcome.out + Path("out/evaluate.log").read_text()
    assert json.loads(Path("out/results.json").read_text())["data"] == GAME


def test_a_run_brings_its_own_family_and_its_own_network(asked, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))  # The command adds the working directory.
    Path("own_games.py").write_text(
        "import torch\nfrom fbdev.families.games import MatrixGames\n"
        "class Games(MatrixGames): ...\nclass Net(torch.nn.Module): ...\n"
    )
    saved_run("run", GAME | {"_target_": "own_games.Games"}, model={"_target_": "own_games.Net"})
    request = asked("checkpoint=run")
    assert type(request["family"]).__name__ == "Games"
    assert type(request["networks"]["run"].policy).__name__ == "Net"


@pytest.mark.parametrize("value", ["lr=0.01/best.safetensors", "[market,lr=0.01]", "run (2)"])
def test_a_path_that_hydra_cannot_read_is_named_with_quotes_that_work(command, asked, value):
    saved_run("lr=0.01")
    saved_run("run (2)")
    outcome = command("evaluate", f"checkpoint={value}")
    assert outcome.status == 2
    assert f"checkpoint={value}" in outcome.err
    (remedy,) = shlex.split(outcome.err.partition("quote it: ")[2])
    assert list(asked(remedy)["networks"]) == value.strip("[]").split(",")
