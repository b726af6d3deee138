"""What the portfolio's pictures share."""

from os import PathLike
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from fbdev.errors import InputError
from fbdev.support.atomic import replacing

# Dollar signs in a name are not mathematics.
STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "date.converter": "concise",
    "legend.frameon": False,
}


def saved(figure: Figure, path: str | PathLike[str] | None) -> Figure:
    if path is not None:
        if (kind := Path(path).suffix[1:].lower()) not in figure.canvas.get_supported_filetypes():
            raise InputError(f"cannot write {path}: end its name in .png, .svg or .pdf")
        with replacing(path) as temporary:
            figure.savefig(temporary, format=kind, dpi=130)
    return figure
