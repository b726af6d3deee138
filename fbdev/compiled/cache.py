"""Where compiled kernels are kept, and the message when there are none yet."""

import hashlib
import os
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, event

_SOURCES = ("support/constants.py", "compiled/*.py", "*/**/kernels/*.py", "*/**/terms.py")


class _Locator(caching._CacheLocator):
    """The folder's name covers the sources, so every install of the same code shares its files."""

    def __init__(self, function: Any) -> None:
        self.module = function.__module__

    @classmethod
    def from_function(cls, py_func: Any, py_file: str) -> "_Locator":
        return cls(py_func)

    def get_cache_path(self) -> str | None:
        return folder()

    def get_source_stamp(self) -> int:
        return 0

    def get_disambiguator(self) -> str:
        return self.module


class _Files(caching.CompileResultCacheImpl):
    _locator_classes: Any = (_Locator,)


class Cache(caching.FunctionCache):
    """A cache whose faults cost a compile, never a solve."""

    _impl_class = _Files

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise nearly anything.
            try:
                self.flush()
            except OSError:
                self.disable()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # The disk may be full.
            super().save_overload(sig, data)


@cache
def folder() -> str | None:
    """A folder named after all the sources: Numba itself misses a change in a callee's file."""
    package = Path(__file__).parent.parent
    sources = [path for pattern in _SOURCES for path in sorted(package.glob(pattern))]
    versions = f"{numba.__version__} {np.__version__}".encode()
    digest = hashlib.sha256(versions.join(path.read_bytes() for path in sources)).hexdigest()[:16]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), home)):
        path = Path(root, "fbdev", digest)
        with suppress(OSError):
            path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=path).close()
            return str(path)
    return None


class _Announcer(event.Listener):
    """Explains the pause of a first compile."""

    announced = False

    def on_start(self, compile_event: Any) -> None:
        function = compile_event.data["dispatcher"].py_func
        if self.announced or not function.__module__.startswith("fbdev."):
            return
        self.announced = True
        kept = "It is cached for later runs" if folder() else "Set NUMBA_CACHE_DIR to keep it"
        print(f"fbdev: compiling the solver, which can take a minute. {kept}.", file=sys.stderr)

    def on_end(self, compile_event: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
