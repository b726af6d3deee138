"""Write a file so that a reader sees the old content or the new, and never a part."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fbdev.errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty temporary file that becomes `path` if the block succeeds.

    The temporary file has the suffix of `path`, since libraries choose a format by it. A symbolic
    link keeps pointing at its file, and an existing file keeps its permissions. A stream such as
    /dev/stdout cannot be replaced, so it receives the finished content instead.
    """
    target = Path(path)
    try:
        if target.is_dir():
            raise InputError(f"cannot write {target}: it is a folder")
        descriptor = _standard_stream(target)
        if descriptor is not None or (target.exists() and not target.is_file()):
            yield from _copied_to_stream(target, descriptor)
        else:
            yield from _renamed_into_place(target)
    except BrokenPipeError:
        raise  # The reader left early, as `head` does: that is not bad input.
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror or error}") from error


def _renamed_into_place(path: Path) -> Iterator[Path]:
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {target.parent} does not exist")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only")
    temporary = target.with_name(f".partial-{os.urandom(6).hex()}{path.suffix}")
    temporary.touch(exist_ok=False)  # Unlike mkstemp, this gives the usual permissions.
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())  # Else a power cut could keep the new name but not the data.
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _copied_to_stream(path: Path, descriptor: int | None) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        temporary = Path(folder, f"content{path.suffix}")
        temporary.touch()
        yield temporary
        sys.stdout.flush()
        # Opening /dev/stdout by name would truncate the file that the shell redirected it to.
        with open(path if descriptor is None else os.dup(descriptor), "wb") as stream:
            stream.write(temporary.read_bytes())


def _standard_stream(path: Path) -> int | None:
    """The descriptor of standard output or standard error, if `path` leads to it."""
    for descriptor in (1, 2):
        with suppress(OSError):
            if os.path.samestat(path.stat(), os.fstat(descriptor)):
                return descriptor
    return None
