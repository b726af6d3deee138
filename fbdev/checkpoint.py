"""Saves and loads solvers. A checkpoint holds numbers and names from fixed lists, never code.

Format 1 is a safetensors file. Its metadata has `format` ("fbdev"), `version`, and three JSON
objects: `solver`, `policy` and `notes`. Its tensors are the policy's (`policy.…`) and, for a
scheme without a name, its matrices (`scheme.…`). `probe` is a built-in network's response to the
probe of `fbdev.network`. A Lightning checkpoint has the metadata and the tensors under "fbdev".
"""

import json
from collections.abc import Mapping
from dataclasses import asdict
from functools import cache
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from fbdev.errors import CheckpointError, InputError
from fbdev.method.newton import Newton
from fbdev.method.policies import Anderson, Momentum
from fbdev.method.schemes import Scheme, Wiring
from fbdev.method.solution import to_numpy
from fbdev.network import KINDS
from fbdev.network.frozen import Frozen
from fbdev.network.stored import MODULE, Stored, restore, restore_into, store
from fbdev.solver import Solver
from fbdev.support.atomic import replacing

VERSION = 1
SHIPPED = ("paper-agfb", "paper-sfb", "fast-agfb", "market", "portfolio", "program")
EXPORT = "best.safetensors"  # the file that a training run selects
PROBE = "probe"

Metadata = dict[str, str]
Tensors = dict[str, np.ndarray]
_RULES = {"anderson": Anderson, "momentum": Momentum, "newton": Newton}
_SETTINGS = ("gamma", "scale", "theta", "xi", "safeguard", "splitting", "relative")


def load(source: str | PathLike[str], policy: Any = None) -> Solver:
    """Open a shipped name, an exported file, a Lightning checkpoint or a run's folder.

    For a checkpoint of your own `nn.Module`, pass a new instance as `policy`: it gets the weights.
    """
    if policy is not None and (isinstance(policy, type) or not hasattr(policy, "load_state_dict")):
        raise InputError(f"policy must be an nn.Module that takes the weights, not {policy!r}.")
    path = _locate(source)
    metadata, tensors = _read(path)
    try:
        return _decode(metadata, tensors, policy)
    except InputError as error:
        raise CheckpointError(f"{path} cannot be used. {error}") from error
    except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise CheckpointError(f"{path} is damaged: {error!r}.") from error


shipped = cache(load)  # One solver for each name, so that what is prepared for it is kept.


def save(solver: Solver, path: str | PathLike[str], notes: Mapping[str, Any] | None = None) -> None:
    """Write the solver atomically. `notes` is any JSON that should travel with it."""
    if not isinstance(solver, Solver):
        raise InputError(f"save takes a Solver and then a path, but got {solver!r} first.")
    metadata, tensors = encode(solver, notes or {})
    with replacing(Path(path)) as temporary:
        temporary.write_bytes(safetensors.numpy.save(tensors, metadata))


def read_notes(source: str | PathLike[str]) -> dict[str, Any]:
    """The recipe and the validation scores that training stored."""
    return json.loads(_read(_locate(source))[0].get("notes", "{}"))


def encode(solver: Solver, notes: Mapping[str, Any]) -> tuple[Metadata, Tensors]:
    if callable(solver.gamma) or callable(solver.xi):
        raise CheckpointError("A function cannot be saved: give the schedule as a list.")
    settings = {name: np.asarray(getattr(solver, name)).tolist() for name in _SETTINGS}
    scheme, arrays = solver.scheme, {}
    if isinstance(scheme, Wiring):
        settings["scheme"] = {"common_step": scheme.common_step}
        arrays = {f"scheme.{name}": getattr(scheme, name) for name in "MCQP"}
    elif isinstance(scheme, Scheme):
        settings["scheme"] = {"theta": float(scheme.theta)}
        arrays = {f"scheme.{name}": to_numpy(getattr(scheme, name)) for name in "MSCQ"}
    else:
        settings["scheme"] = scheme
    description, weights, response = _encode_policy(solver.policy)
    arrays |= {} if response is None else {PROBE: response}
    arrays |= {f"policy.{name}": to_numpy(weight) for name, weight in weights.items()}
    parts = {"solver": settings, "policy": description, "notes": notes}
    metadata = {"format": "fbdev", "version": str(VERSION)}
    metadata |= {name: json.dumps(part, default=_plain) for name, part in parts.items()}
    return metadata, {name: np.array(array, order="C") for name, array in arrays.items()}


def _plain(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise CheckpointError(f"notes must be JSON, but hold {value!r}.")
    return value.tolist()


def _encode_policy(policy: Any) -> Stored:
    if policy is None:
        return Stored({"kind": "none"}, {})
    if type(policy) in _RULES.values():
        return Stored({"kind": type(policy).__name__.lower(), **asdict(policy)}, {})
    if isinstance(policy, Frozen) or hasattr(policy, "state_dict"):
        return store(policy)
    raise CheckpointError(f"Only built-in policies and nn.Modules can be saved, not {policy!r}.")


def _locate(source: str | PathLike[str]) -> Path:
    if source in SHIPPED:
        return Path(str(files("fbdev.checkpoints") / f"{source}.safetensors"))
    path = Path(source).expanduser()
    path = path / EXPORT if path.is_dir() else path
    if not path.is_file():
        raise CheckpointError(f"No checkpoint at {path}. The shipped ones: {', '.join(SHIPPED)}.")
    return path


def _read(path: Path) -> tuple[Metadata, Tensors]:
    try:
        with path.open("rb") as file:
            head = file.read(9)
        if head[:4] == b"PK\x03\x04" and head[8:] != b"{":
            metadata, tensors = _read_lightning(path)
        else:
            with safetensors.safe_open(path, "numpy") as stored:
                metadata, names = stored.metadata() or {}, stored.keys()
                tensors = {name: stored.get_tensor(name) for name in names}
    except Exception as error:  # Each reader has its own errors for a broken file.
        raise CheckpointError(
            f"{path} is unreadable: it is truncated, damaged or not an fbdev checkpoint "
            f"({type(error).__name__})."
        ) from error
    if metadata.get("format") != "fbdev":
        raise CheckpointError(f"{path} is not an fbdev checkpoint.")
    if (version := metadata.get("version")) != str(VERSION):
        raise CheckpointError(
            f"{path} has format version {version}, but this fbdev reads version {VERSION}. "
            "If the file is newer, upgrade fbdev."
        )
    return metadata, tensors


def _read_lightning(path: Path) -> tuple[Metadata, Tensors]:
    import torch

    metadata, tensors = torch.load(path, "cpu", weights_only=True).get("fbdev", ({}, {}))
    return dict(metadata), {name: tensor.numpy() for name, tensor in tensors.items()}


def _decode(metadata: Metadata, tensors: Tensors, module: Any) -> Solver:
    def part(prefix: str) -> Tensors:
        return {k.removeprefix(prefix): v for k, v in tensors.items() if k.startswith(prefix)}

    stored = json.loads(metadata["solver"])
    scheme, matrices = stored["scheme"], part("scheme.")
    if isinstance(scheme, dict):
        fields: dict[str, Any] = scheme | matrices
        scheme = Scheme(**fields) if "S" in matrices else Wiring(**fields)
    description = dict(json.loads(metadata["policy"]))
    policy = _decode_policy(Stored(description, part("policy."), tensors.get(PROBE)), module)
    return Solver(scheme, policy=policy, **{name: stored[name] for name in _SETTINGS})


def _decode_policy(stored: Stored, module: Any) -> Any:
    description = dict(stored.description)
    kind = description.pop("kind")
    if module is not None:
        return restore_into(stored, module)
    if kind == MODULE or kind in KINDS:
        return restore(stored)
    if kind not in ("none", *_RULES):
        raise CheckpointError(f"Its policy is of the unknown kind {kind!r}. Upgrade fbdev.")
    return None if kind == "none" else _RULES[kind](**description)
