"""The sources that a kernel can reach. Numba itself misses a change in a callee's file."""

import hashlib
import re
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[2]  # the folder that holds the package
# Only an import at a module's top level gives a kernel a name. Parsing would slow every start.
_IMPORT = re.compile(r"^(?:from (fbdev\S*) import (\([^)]*|.*)|import (fbdev\S*))", re.MULTILINE)


def reach(file: Path) -> list[Path]:
    """The file, and those of fbdev that it imports, directly or not."""
    files = [file]
    for found in files:
        files += [other for other in _imports(found) if other not in files]
    return files


@cache
def digest(file: Path) -> str:
    """It holds no path, so every install of the same code has the same."""
    return hashlib.sha256("\0".join(map(_text, reach(file))).encode()).hexdigest()


@cache
def _text(file: Path) -> str:
    return file.read_text(encoding="utf-8")


@cache
def _imports(file: Path) -> list[Path]:
    modules = []
    for package, names, module in _IMPORT.findall(_text(file)):
        modules.append(package or module)
        modules += [f"{package}.{name}" for name in re.findall(r"\w+", names)]
    return [path for path in map(_file_of, dict.fromkeys(modules)) if path]


@cache
def _file_of(module: str) -> Path | None:
    base = ROOT.joinpath(*module.split("."))
    return next(filter(Path.is_file, (base.with_suffix(".py"), base / "__init__.py")), None)
