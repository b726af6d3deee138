"""What `train` and `evaluate` share: Hydra's start-up and short errors."""

import codecs
import io
import math
import os
import re
import shlex
import sys
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, InstantiationException, OverrideParseException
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
        from fbdev.cli.display import relaying_warnings  # It loads pandas, which --help need not.

        with own_ranks(command, arguments), relaying_warnings(math.inf):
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
    if isinstance(error, OverrideParseException):
        return _how_to_quote(error.override, str(error).splitlines()[0])
    if isinstance(error, InstantiationException) and isinstance(error.__cause__, InputError):
        error = error.__cause__
    # Hydra gives each of a group's options a line.
    kept = str(error).split("Config search path")[0].replace("\n\t", " ").splitlines()
    noise = ("See https", "full_key", "object_type", "To append to your config")
    return "\n".join(line for line in kept if line.strip() and not line.strip().startswith(noise))


def _how_to_quote(argument: str, reason: str) -> str:
    """Hydra's grammar gives =, brackets and some other signs a meaning, even inside a path."""
    key, equals, value = argument.partition("=")
    refusal = f"cannot read the argument {shlex.quote(argument)}: {reason}."
    if not (equals and re.fullmatch(r"[+~]*[\w.@/]+", key)):
        return f"{refusal}\nWrite each setting as key=value."
    is_list = value.startswith("[") and value.endswith("]")
    items = value[1:-1].split(",") if is_list else [value]
    quoted = ",".join(QuotedString(item.strip(), Quote.double).with_quotes() for item in items)
    remedy = f"{key}=[{quoted}]" if is_list else f"{key}={quoted}"
    return f"{refusal}\nIf the value is text, such as a path, quote it: {shlex.quote(remedy)}"
