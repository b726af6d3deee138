"""Under SLURM, a run goes on from its own last.ckpt, and from nothing else.

On SIGUSR1 Lightning writes `hpc_ckpt_N.ckpt` into its root folder, in the middle of a step, and
requeues the job. Any later job that names no checkpoint then loads that file, whoever wrote it.
"""

import os
from pathlib import Path

from lightning.pytorch.plugins.environments import SLURMEnvironment

from fbdev.errors import InputError

ROOT = "lightning"  # Lightning's root folder, inside the run's


def is_requeued() -> bool:
    return os.environ.get("SLURM_RESTART_COUNT", "0") not in ("", "0")


def start_afresh(root: Path, folder: Path) -> None:
    """Leave Lightning nothing to load from `root`. Only the run's own files are removed."""
    for file in root.glob("*hpc_ckpt_*") if SLURMEnvironment.detect() else ():
        if root.resolve() != (folder / ROOT).resolve():
            raise InputError(
                f"Under SLURM, Lightning would start this new run from {file}. Remove that file, "
                "or leave the trainer's default_root_dir unset."
            )
        file.unlink(missing_ok=True)  # Another rank may have been first.
