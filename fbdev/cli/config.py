"""Builds the library's objects from the Hydra config."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from hydra.utils import get_object, instantiate
from omegaconf import DictConfig, OmegaConf

from fbdev.errors import InputError
from fbdev.families import Family, sizes
from fbdev.families.games import MatrixGames
from fbdev.portfolio.desks import Desks
from fbdev.portfolio.family import Rebalancing
from fbdev.solver import Solver
from fbdev.support.checks import require
from fbdev.support.memory import require_memory

EVALUATED = ("evaluation.instances", "evaluation.tuning_instances")


def plain_values(node: Any) -> Any:
    return OmegaConf.to_container(node, resolve=True, throw_on_missing=True)


def build(config: DictConfig, section: str, kind: Callable[..., Any], **extra: Any) -> Any:
    """`kind(**config[section])`, with any `_target_` inside it instantiated first."""
    try:
        return kind(**instantiate(config[section], _convert_="all"), **extra)
    except (InputError, TypeError) as error:
        raise InputError(f"In `{section}`: {error}") from error


def prepare(config: DictConfig, counts: Sequence[str] = EVALUATED) -> Family:
    """Set the threads and the seed, and give the problem family.

    `counts` names the settings that say how many instances will be held at once.
    """
    require("threads", config.threads, int, 1, 1024)
    require("seed", config.seed, int, 0, 2**32 - 1)
    torch.set_num_threads(config.threads)
    torch.manual_seed(config.seed)
    family = instantiate(config.data, _convert_="all")
    if not hasattr(family, "sample"):
        raise InputError("data._target_ must be a family: it needs sample(size, rng, split).")
    for setting in counts:
        if isinstance(count := OmegaConf.select(config, setting), int):
            _require_instances(family, count, setting)
    return family


def _require_instances(family: Family, count: int, setting: str) -> None:
    """Refuse `count` instances if their matrices alone cannot fit."""
    if isinstance(family, Rebalancing | Desks):
        assets, days = (int(np.max(size or 2)) for size in (family.assets, family.days))
        names, numbers = "data.assets or data.days", assets * (count * assets + days)
    elif isinstance(family, MatrixGames):
        names, numbers = "data.actions", count * (2 * family.actions) ** 2
    else:
        return
    require_memory(f"{setting}, {names}", 8 * numbers)


def build_model(config: DictConfig, family: Family) -> Any:
    """A new network, given those of the family's sizes that its constructor names."""
    try:
        accepted = inspect.signature(get_object(config.model._target_)).parameters
    except (ImportError, ValueError) as error:
        raise InputError(f"model._target_ cannot be imported: {error}") from error
    shape = sizes(family, build(config, "solver", Solver).chosen_splitting)
    given = {name: size for name, size in shape.items() if name in accepted}
    if config.model._target_.startswith("fbdev."):  # A user's constructor may need real tensors.
        with torch.device("meta"):
            outline = instantiate(config.model, **given, _convert_="all")
        if isinstance(outline, torch.nn.Module):
            # Training keeps each float32 weight, its gradient and Adam's two moments.
            weights = sum(parameter.numel() for parameter in outline.parameters())
            require_memory("the sizes in `model`", 16 * weights)
    return instantiate(config.model, **given, _convert_="all")
