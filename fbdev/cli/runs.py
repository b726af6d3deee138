"""What `evaluate` learns from the runs that it is given: their settings and their seeds."""

import json
import sys
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError, safe_load

from fbdev.errors import InputError

_OPTION = "_run"  # the name of the run's settings in Hydra's groups


def expanded(sources: Sequence[str]) -> list[str]:
    """The checkpoints, with a sweep's folder replaced by its jobs' folders."""
    from fbdev.checkpoint import EXPORT, SHIPPED

    def jobs(source: str) -> list[str]:
        folder = Path(source).expanduser()
        if source in SHIPPED or (folder / EXPORT).exists():
            return [source]
        found = [str(path.parent) for path in folder.glob(f"*/{EXPORT}")]
        return sorted(found, key=lambda job: (len(job), job)) or [source]

    return list(dict.fromkeys(job for source in sources for job in jobs(source)))


def seed_groups(sources: Sequence[str]) -> dict[str, list[str]]:
    """The checkpoints whose training differed in nothing but the seed, under a common name."""
    by_recipe: dict[str, dict[int, str]] = {}
    for source in sources:
        if "seed" in (recipe := _recipe(source)):
            seed = recipe.pop("seed")
            recipe.get("trainer", {}).pop("enable_progress_bar", None)
            # A run's last weights are not another seed of the others' best ones.
            key = json.dumps([recipe, source.endswith(".ckpt")], sort_keys=True)
            by_recipe.setdefault(key, {}).setdefault(seed, source)
    groups = [list(seeds.values()) for seeds in by_recipe.values() if len(seeds) > 1]
    return {f"{names[0]} ({len(names)} seeds)": names for names in groups}


def with_run_settings(arguments: list[str]) -> list[str]:
    """Make the settings of the first run in `checkpoint=` the defaults, under the overrides.

    They enter as options of Hydra's groups, so that `data.actions=8` finds its key.
    """
    overrides = {i: parsed for i, text in enumerate(arguments) if (parsed := _parsed(text))}
    keys = {override.key_or_group for override in overrides.values()}
    own_config = any(text.startswith(("--config-", "-cp", "-cn")) for text in arguments)
    named = [o for o in overrides.values() if o.key_or_group == "checkpoint"]
    if not named or "experiment" in keys or own_config:
        return arguments

    from fbdev.checkpoint import SHIPPED

    sources = [source for source in expanded(_names(named[-1])) if source not in SHIPPED]
    recipes = {source: recipe for source in sources if "data" in (recipe := _recipe(source))}
    if not recipes:
        return arguments
    source, recipe = next(iter(recipes.items()))
    whole = _whole_config(source, recipe)
    groups = {}
    if whole and not keys & {"model", "model._target_"}:
        groups["model"] = whole["model"]
    if not keys & {"data", "data._target_"}:
        groups["data"] = _family(source, recipe["data"], trusted=bool(whole))
        if others := [name for name, other in recipes.items() if other["data"] != recipe["data"]]:
            _note(f"{', '.join(others)} had other data than {source}, whose data is used.")
    sections = {key: whole[key] for key in ("solver", "plain", "evaluation") if key in whole}

    store = ConfigStore.instance()
    store.store(_OPTION, sections, "experiment", "_global_")
    for group, node in groups.items():
        store.store(_OPTION, node, group)
    edited = list(arguments)
    for i, override in overrides.items():  # The run may already have a key that is being added.
        if override.is_add() and override.key_or_group.partition(".")[0] in groups:
            edited[i] = "+" + edited[i]
    first = min(overrides)
    edited[first:first] = [f"{group}={_OPTION}" for group in ("experiment", *groups)]
    return edited


def _parsed(argument: str) -> Override | None:
    try:
        return OverridesParser.create().parse_override(argument) if "=" in argument else None
    except HydraException:  # A flag, or a mistake that Hydra will report.
        return None


def _names(override: Override) -> list[str]:
    values = override.sweep_iterator() if override.is_choice_sweep() else [override.value()]
    lists = (value if isinstance(value, list) else [value] for value in values)
    return [str(getattr(name, "text", name)) for names in lists for name in names]


def _recipe(source: str) -> dict[str, Any]:
    from fbdev.checkpoint import read_notes

    try:
        recipe = read_notes(source).get("config")
    except InputError:  # Loading it will say what is wrong.
        return {}
    return recipe if isinstance(recipe, dict) else {}


def _whole_config(source: str, recipe: dict[str, Any]) -> dict[str, Any]:
    """The config.yaml in the checkpoint's folder, if it is that of the same run."""
    path = Path(source).expanduser()
    file = (path if path.is_dir() else path.parent) / "config.yaml"
    if not file.is_file():
        return {}
    try:
        whole: Any = OmegaConf.to_container(OmegaConf.load(file), resolve=True)
    except (YAMLError, ValueError, OmegaConfBaseException) as error:
        _note(f"{file} is left out, as it cannot be read: {str(error).splitlines()[0]}")
        return {}
    same = isinstance(whole, dict) and all(whole.get(k) == recipe.get(k) for k in ("data", "model"))
    return whole if same else {}


def _family(source: str, data: dict[str, Any], trusted: bool) -> dict[str, Any]:
    """A `_target_` is code to run, which a checkpoint on its own must not be able to name."""
    target = data.get("_target_")
    arguments = json.dumps({key: value for key, value in data.items() if key != "_target_"})
    shipped = (file for file in (files("fbdev.conf") / "data").iterdir() if file.is_file())
    built_in = [safe_load(file.read_text("utf-8")).get("_target_") for file in shipped]
    harmless = target and target in built_in and "_target_" not in arguments
    if not trusted and (not harmless or "${" in arguments):
        raise InputError(
            f"{source} was trained on {target}, and a checkpoint without its run's config.yaml "
            "does not choose what code runs. Name the family: data=custom data._target_=..."
        )
    # The first rows of a file are the ones that the run was trained on.
    return data | {"first_rows": None} if data.get("path") and "first_rows" in data else data


def _note(text: str) -> None:
    print(f"Note: {text}", file=sys.stderr)
