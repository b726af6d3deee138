import pytest


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty NUMBA_CACHE_DIR, and beside it an empty cache of the user's."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "site"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    return tmp_path / "site"
