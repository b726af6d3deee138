"""The example of a user's own family is short, runs, and learns."""

import runpy
from pathlib import Path

EXAMPLE = Path(__file__).parents[1] / "examples" / "own_family.py"


def test_the_example_has_at_most_sixty_lines():
    assert len(EXAMPLE.read_text(encoding="utf-8").splitlines()) <= 60


def test_the_example_trains_a_faster_solver_and_leaves_no_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLE), run_name="__main__")

    outcome, *figures = capsys.readouterr().out.splitlines()[-4:]
    plain, learned, difference = (float(line.split()[-1]) for line in figures)
    assert outcome == "Converged."
    assert learned < 0.75 * plain
    assert difference < 1e-6
    assert not list(tmp_path.iterdir())
