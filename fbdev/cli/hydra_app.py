"""What `train` and `evaluate` share: Hydra's start-up and short errors."""

import codecs
import io
import os
import sys
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, InstantiationException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from fbdev.cli.ranks import own_ranks
from fbdev.errors import InputError


def launch(
    name: str,
    task: Callable[[DictConfig, Path], None],
    arguments: list[str],
    config_folder: Path | None = None,
) -> int:
    """Run `task(config, output_folder)` once, or for each job of a sweep. Give the exit status."""
    command = sys.argv
    if isinstance(sys.stdout, io.TextIOWrapper):
        codecs.register_error("fbdev.spell", _spell)
        sys.stdout.reconfigure(errors="fbdev.spell")  # The terminal may be ASCII.

    def job(config: DictConfig) -> None:
        with own_ranks(command, arguments):
            task(config, Path(HydraConfig.get().runtime.output_dir))

    job.__module__ = "__main__"  # Hydra then reads the config from a folder, not a package.
    sys.path.append(os.getcwd())  # for `_target_`s in the user's own files
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises its errors, for the handler below.
    overrides = next((i for i, argument in enumerate(arguments) if "=" in argument), len(arguments))
    sys.argv = [
        f"fbdev {name}",
        *arguments[:overrides],
        f"hydra.job.name={name}",
        *arguments[overrides:],
    ]
    try:
        hydra.main(str(config_folder or files("fbdev.conf")), "config", version_base="1.3")(job)()
    except (InputError, HydraException, OmegaConfBaseException, OSError) as error:
        print(f"fbdev {name}: {_cause(error)}", file=sys.stderr)
        return 2
    except MemoryError as error:
        print(f"fbdev {name}: out of memory: choose smaller sizes. {error}", file=sys.stderr)
        return 2
    finally:
        sys.argv = command
    return 0


def _spell(error: UnicodeError) -> tuple[str, int]:
    """ASCII for the characters that the terminal's encoding lacks."""
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end].replace("±", "+/-")
    return lacking.encode("ascii", "backslashreplace").decode(), error.end


def _cause(error: BaseException) -> str:
    if isinstance(error, InstantiationException) and isinstance(error.__cause__, InputError):
        error = error.__cause__
    kept = str(error).split("Config search path")[0].splitlines()
    noise = ("See https", "full_key", "object_type", "To append to your config")
    return "\n".join(line for line in kept if line.strip() and not line.strip().startswith(noise))
