"""Writes a comparison's tables, figures and numbers into a folder."""

import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from fbdev.evaluation.comparison import Comparison
from fbdev.evaluation.figures import comparison_figure
from fbdev.evaluation.tables import as_csv, as_json, as_latex
from fbdev.support.atomic import replacing


def write_report(
    comparison: Comparison, folder: str | PathLike[str], notes: Mapping[str, Any] | None = None
) -> list[Path]:
    """Give the paths of the files. `notes` is any JSON that results.json should also hold."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    texts = {
        "results.json": json.dumps({**(notes or {}), **as_json(comparison)}, indent=1),
        "table.csv": as_csv(comparison),
        "table.tex": as_latex(comparison),
    }
    written = [write_text(text, folder / name) for name, text in texts.items()]
    for name, time in (("convergence", False), ("time", True)):
        written += write_figure(comparison_figure(comparison, time=time), folder / name)
    return written


def write_text(text: str, file: Path) -> Path:
    with replacing(file) as path:
        path.write_text(text, encoding="utf-8")
    return file


def write_figure(figure: Figure, stem: Path) -> list[Path]:
    """As a PNG and as a PDF."""
    files = {kind: stem.with_suffix(f".{kind}") for kind in ("png", "pdf")}
    for kind, file in files.items():
        # Publishers refuse Matplotlib's default Type 3 fonts.
        with replacing(file) as path, matplotlib.rc_context({"pdf.fonttype": 42}):
            figure.savefig(path, format=kind, dpi=130)
    return list(files.values())
