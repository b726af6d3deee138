import re
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


# Each tutorial has a test of its own.
EXAMPLES = [page for page in PAGES if blocks(page) and not page.name.startswith("tutorial")]


@pytest.mark.parametrize("page", EXAMPLES, ids=lambda page: page.name)
def test_the_examples_run_in_order_and_their_solves_converge(page, tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": __name__}
    for block in blocks(page):
        exec(compile(block, page.name, "exec"), names)
        if "solution" in names:
            assert names["solution"].message == "Converged."


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        assert not heading or heading in anchors(target), f"{file}#{heading}"


@pytest.mark.parametrize(
    "module", ["", ".operators", ".training", ".evaluation", ".portfolio.files"]
)
def test_the_reference_has_every_public_name(module):
    shown = re.findall(r"\w+", (ROOT / "docs" / "reference.md").read_text())
    assert set(import_module(f"fbdev{module}").__all__) <= set(shown)


def test_the_readmes_examples_print_what_they_show(capsys):
    names = {}
    for block in blocks(PAGES[0]):
        exec(block, names)
        assert f"```text\n{capsys.readouterr().out}```" in PAGES[0].read_text()
