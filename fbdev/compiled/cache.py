"""Where compiled kernels are kept, and the message when there are none yet.

A folder belongs to one kind of processor and one set of libraries, and a file to one kernel, its
sources and its signature. No index ties them together, so processes may compile side by side.
"""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from fbdev.compiled import internals, sources, target
from fbdev.errors import InputError
from fbdev.support.atomic import replacing

T = TypeVar("T")
# It is told of each compile: the kernel's name, and the file that will keep it, if any can.
Listener = Callable[[str, Path | None], None]


class Files:
    """One kernel's machine code. A fault of the cache costs a compile, never a solve."""

    def __init__(self, function: Any) -> None:
        self.name = f"{function.__module__}.{function.__name__}"
        self.sources = sources.digest(Path(function.__code__.co_filename))

    def load(self, signature: str, unpack: Callable[[bytes], T]) -> T | None:
        """Read-only folders are searched too, as far as the first that can be written."""
        file = None
        for folder in folders():
            with suppress(Exception):  # Unpickling a damaged file can raise nearly anything.
                if found := unpack(self._file(folder, signature).read_bytes()):
                    return found
            if _is_writable(folder):
                file = self._file(folder, signature)
                break
        _listeners[-1](self.name, file)
        return None

    def save(self, signature: str, content: bytes) -> None:
        if folder := next(filter(_is_writable, folders()), None):
            with suppress(InputError), replacing(self._file(folder, signature)) as temporary:
                temporary.write_bytes(content)  # The disk may be full.

    def _file(self, folder: Path, signature: str) -> Path:
        return folder / f"{self.name}-{_short(self.sources + signature)}.nbc"


def folders(processor: tuple[str, str] | None = None) -> list[Path]:
    """Under NUMBA_CACHE_DIR, and then in the user's own cache."""
    processor = processor or internals.processor()
    name = f"{processor[0]}-{_short(target.describe(processor))}"
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [Path(root, "fbdev", name) for root in (os.environ.get("NUMBA_CACHE_DIR"), home) if root]


def nowhere_to_write() -> str:
    roots = " or ".join(str(folder.parents[1]) for folder in folders())
    return f"Nothing can be written in {roots}. Point NUMBA_CACHE_DIR at a folder that can"


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Tell `listener` of each compile, in place of the usual message."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


class Announcer:
    """Explains the pause of a first compile."""

    announced = False

    def __call__(self, kernel: str, file: Path | None) -> None:
        if self.announced:
            return
        self.announced = True
        kept = "It is cached for later runs" if file else f"{nowhere_to_write()}, to keep it"
        print(f"fbdev: compiling the solver, which can take a minute. {kept}.", file=sys.stderr)
        variables = target.portable()
        portable = variables["NUMBA_CPU_NAME"], variables["NUMBA_CPU_FEATURES"]
        if portable != internals.processor() and any(map(os.path.isdir, folders(portable))):
            settings = " ".join(f"{name}={value}" for name, value in variables.items())
            print(f"fbdev: to use the portable kernels instead, set {settings}", file=sys.stderr)


_listeners: list[Listener] = [Announcer()]


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _short(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
