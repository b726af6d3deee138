"""Builds the library's objects from the Hydra config."""

import inspect
from collections.abc import Callable
from typing import Any

import torch
from hydra.utils import get_object, instantiate
from omegaconf import DictConfig, OmegaConf

from fbdev.checks import require
from fbdev.errors import InputError
from fbdev.families import Family, sizes
from fbdev.solver import Solver


def plain_values(node: Any) -> Any:
    return OmegaConf.to_container(node, resolve=True, throw_on_missing=True)


def build(config: DictConfig, section: str, kind: Callable[..., Any], **extra: Any) -> Any:
    """`kind(**config[section])`, with any `_target_` inside it instantiated first."""
    try:
        return kind(**instantiate(config[section], _convert_="all"), **extra)
    except (InputError, TypeError) as error:
        raise InputError(f"In `{section}`: {error}") from error


def prepare(config: DictConfig) -> Family:
    """Set the threads and the seed, and give the problem family."""
    require("threads", config.threads, int, 1, 1024)
    require("seed", config.seed, int, 0, 2**32 - 1)
    torch.set_num_threads(config.threads)
    torch.manual_seed(config.seed)
    family = instantiate(config.data, _convert_="all")
    if not hasattr(family, "sample"):
        raise InputError("data._target_ must be a family: it needs sample(size, rng, split).")
    return family


def build_model(config: DictConfig, family: Family) -> Any:
    """A new network, given those of the family's sizes that its constructor names."""
    try:
        accepted = inspect.signature(get_object(config.model._target_)).parameters
    except (ImportError, ValueError) as error:
        raise InputError(f"model._target_ cannot be imported: {error}") from error
    shape = sizes(family, build(config, "solver", Solver).chosen_splitting)
    return instantiate(
        config.model, **{k: shape[k] for k in shape if k in accepted}, _convert_="all"
    )
