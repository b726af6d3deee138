"""A kernel compiles once, and is never loaded for other sources or another processor."""

import ast
import re
import tempfile
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

import numpy as np
import pytest

import fbdev
from fbdev.compiled import cache, internals, jit, sources, target

PACKAGE = Path(fbdev.__file__).parent


def first_of(arrays):
    return arrays[0][0]


def compiles(function=first_of, argument=(np.full(2, 3.0),), expected=3):  # noqa: B008
    """Whether a new process would compile it."""
    kernel = jit.kernel(function)
    assert kernel(argument) == expected
    return not kernel.stats.cache_hits


@pytest.fixture
def read_only(monkeypatch):
    """A list of the folders that refuse writing. Permissions would not stop root."""
    refusing, create = [], tempfile.TemporaryFile

    def refuse(dir):
        if any(dir.is_relative_to(folder) for folder in refusing):
            raise PermissionError
        return create(dir=dir)

    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    return refusing


@pytest.mark.parametrize("share", [0, 0.5])
def test_a_cache_file_that_was_cut_short_is_written_again(folder, share):
    assert compiles()
    (file,) = folder.rglob("*.nbc")
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    assert [compiles(), compiles()] == [True, False]


def test_a_read_only_cache_is_used_and_what_it_lacks_goes_to_the_users_own(folder, read_only):
    assert compiles()
    read_only.append(folder)
    integers = (np.array([3]),)
    assert [compiles(), compiles(argument=integers), compiles(argument=integers)] == [0, 1, 0]
    assert [len(list(root.rglob("*.nbc"))) for root in (folder, folder.parent / "home")] == [1, 1]
    read_only.append(folder.parent)
    assert not compiles()


def test_with_nowhere_to_write_the_message_names_the_folders(folder, read_only, capsys):
    read_only.append(folder.parent)
    with cache.listening(cache.Announcer()):
        assert compiles()
    assert f"Nothing can be written in {folder} or " in capsys.readouterr().err


def test_the_first_compile_is_announced_once(folder, capsys):
    with cache.listening(cache.Announcer()):
        assert compiles()
        assert "compiling the solver" in capsys.readouterr().err
        assert compiles(argument=(np.array([3]),))
        assert capsys.readouterr().err == ""


def test_processors_that_differ_in_one_feature_share_no_folder(folder, monkeypatch):
    for features in ("+avx2,+avx512f", "+avx2,-avx512f"):
        monkeypatch.setattr(internals, "processor", lambda features=features: ("same", features))
        assert [compiles(), compiles()] == [True, False]
    assert len({file.parent for file in folder.rglob("*.nbc")}) == 2


def test_portable_kernels_that_go_unused_are_pointed_out(folder, monkeypatch, capsys):
    with monkeypatch.context() as building:
        building.setattr(internals, "processor", lambda: tuple(target.portable().values()))
        assert compiles()
    monkeypatch.setattr(internals, "processor", lambda: ("another", "+sse2"))
    with cache.listening(cache.Announcer()):
        assert compiles()
    assert "portable kernels instead, set NUMBA_CPU_NAME=" in capsys.readouterr().err


def test_an_edit_recompiles_only_the_kernels_that_reach_it(folder, tmp_path, monkeypatch):
    def after_writing(**texts):
        # Each call is a fresh install, as a process reads every source once.
        root = Path(tempfile.mkdtemp(dir=tmp_path))
        (root / "fbdev").mkdir()
        for name, text in (files | texts).items():
            (root / "fbdev" / f"{name}.py").write_text(text)
        monkeypatch.setattr(sources, "ROOT", root)
        sources._file_of.cache_clear()
        spec = spec_from_file_location(__name__, root / "fbdev" / "own.py")
        spec.loader.exec_module(module := module_from_spec(spec))
        return compiles(module.first_of)

    files = {
        "own": "from fbdev import (\n    errors,\n)\ndef first_of(arrays): return arrays[0][0]",
        "errors": "from fbdev.far import NUMBER",
        "far": "NUMBER = 1",
        "unrelated": "",
    }
    try:
        edits = [{}, {"unrelated": "NUMBER = 2"}, {"far": "NUMBER = 2"}]
        assert [after_writing(**edit) for edit in edits] == [True, False, True]
    finally:
        sources._file_of.cache_clear()


def bound_by_imports(node):
    """The dotted names that a module imports as it loads."""
    if isinstance(node, ast.ImportFrom):
        yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
    elif isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif not isinstance(node, ast.FunctionDef):
        typing = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
        for child in () if typing else ast.iter_child_nodes(node):
            yield from bound_by_imports(child)


def test_no_import_of_a_kernels_sources_is_missed():
    decorated = re.compile(r"^@(kernel|borrowing)$", re.MULTILINE)
    kernels = [path for path in PACKAGE.rglob("*.py") if decorated.search(path.read_text())]
    reached = {file for kernel in kernels for file in sources.reach(kernel)}
    assert PACKAGE / "support" / "constants.py" in reached
    for file in reached:
        for name in bound_by_imports(ast.parse(file.read_text())):
            imported = PACKAGE.parent / f"{name.replace('.', '/')}.py"
            assert not imported.is_file() or imported in sources.reach(file), (file, name)
