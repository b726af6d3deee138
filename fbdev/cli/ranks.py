"""Lets Lightning start the other processes of one job, also when the job is part of a sweep."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import read_write


@contextmanager
def own_ranks(command: list[str], arguments: list[str]) -> Iterator[None]:
    """Lightning runs `sys.argv` again for each further rank, in the folder `hydra.run.dir`.

    `command` is the process's whole command line, and `arguments` is the part that Hydra reads.
    """
    hydra = HydraConfig.get()
    if hydra.mode != RunMode.MULTIRUN:
        sys.argv = command
        yield
        return
    program = command[: max(len(command) - len(arguments), 1)]
    overrides = [*hydra.overrides.hydra, *hydra.overrides.task, "hydra.mode=RUN"]
    sys.argv = [*program, *filter(_is_kept, arguments), *overrides]
    with read_write(hydra):  # type: ignore[arg-type]
        hydra.run.dir = hydra.runtime.output_dir
    environment = dict(os.environ)
    try:
        yield
    finally:
        # Lightning takes what it left here to mean that the next job's ranks are running already.
        if "LOCAL_RANK" in os.environ.keys() - environment.keys():
            from torch import distributed

            if distributed.is_initialized():
                distributed.destroy_process_group()
            os.environ.clear()
            os.environ.update(environment)


def _is_kept(argument: str) -> bool:
    """Flags such as `--config-name NAME` stay. The sweep's flag and its overrides go."""
    if argument.startswith("-"):
        return not argument.startswith(("-m", "--m"))
    return "=" not in argument and not argument.startswith("~")
