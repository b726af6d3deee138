"""The direction of imports, deferred and type-only ones included."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# A room imports only from itself and from earlier ones.
ROOMS = [
    "errors support",
    "method wirings",
    "network models",
    "operators",
    "unrolled",
    "compiled",
    "general solver checkpoint",
    "terms program",
    "families",
    "portfolio portfolio.model",
    "portfolio.lifted portfolio.unlifted",
    "portfolio.extended",
    "portfolio.problem portfolio.default",
    "default portfolio.files portfolio.tradeoff",
    "portfolio.generated portfolio.desks portfolio.family",
    "portfolio.history portfolio.strategy",
    "portfolio.desk portfolio.backtest",
    "cvxpy evaluation precompile",
    "training",
    "cli __main__",
]
LEVEL = {name: level for level, room in enumerate(ROOMS) for name in room.split()}
FILES = {
    ".".join(("fbdev", *path.relative_to(base).with_suffix("").parts)).removesuffix(
        ".__init__"
    ): path
    for base, folder in ((ROOT / "fbdev", "."), (ROOT, "models"))
    for path in (base / folder).rglob("*.py")
}
del FILES["fbdev"]  # It only names what is public, and imports each name on first use.


def imports(module):
    names = set()
    for node in ast.walk(ast.parse(FILES[module].read_text())):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            inner = (f"{node.module}.{alias.name}" for alias in node.names)
            names |= {name if name in FILES else node.module for name in inner}
    return names & FILES.keys() - {module}


def level(module):
    parts = module.split(".")[1:]
    return LEVEL[".".join(parts[: 2 if parts[0] == "portfolio" else 1])]


def test_no_room_imports_a_later_one():
    assert [(m, other) for m in FILES for other in imports(m) if level(other) > level(m)] == []


def test_no_imports_form_a_cycle():
    order = TopologicalSorter({module: imports(module) for module in FILES}).static_order()
    assert set(order) == FILES.keys()


@pytest.mark.parametrize("word", ["holdings", "turnover"])
def test_only_the_portfolio_and_the_commands_know_its_terms(word):
    others = [path for m, path in FILES.items() if m.split(".")[1] not in ("portfolio", "cli")]
    assert [path for path in others if re.search(word, path.read_text(), re.IGNORECASE)] == []


@pytest.mark.parametrize("folder", ["fbdev", "fbdev/portfolio"])
def test_a_front_door_has_at_most_ten_files(folder):
    assert len([path for path in (ROOT / folder).iterdir() if path.is_file()]) <= 10
