"""The settings in `--mandate`, as the values of the flags that were left out."""

import re
from argparse import ArgumentError, ArgumentParser, Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

from fbdev.cli.display import note
from fbdev.cli.parser import mandate_parser
from fbdev.errors import InputError
from fbdev.portfolio.files import ReadOptions
from fbdev.portfolio.files.mandate import Setting, read_mandate
from fbdev.portfolio.files.sheet import quoted

ANSWERS = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}
ESTIMATE = "covariance", "half_life", "factors"
OWN_MODEL = "factor_model", "factor_covariance", "specific_risk"
# A flag overrides the file's setting of its own name, and also those that it contradicts.
CONTRADICTS = {
    "holdings": ("from_cash", "holdings_units"),
    "from_cash": ("holdings", "holdings_units"),
    "cash": ("no_cash",),
    "no_cash": ("cash",),
    "covariance": (*OWN_MODEL, "half_life", "factors", "risk_period"),
    "factor_model": (*ESTIMATE, "risk_period"),
}
# 1,000 could be a thousand, so it is left to be refused.
DECIMAL_COMMA = re.compile(r"(?<![\d,.])(?![1-9]\d{0,2},\d{3}(?!\d))(\d+),(\d+)(?=[^=]*$)")


def with_mandate(flags: Namespace) -> Namespace:
    if flags.mandate is None:
        return flags
    given = {name: value for name, value in vars(flags).items() if _is_set(value)}
    stated = _read(flags.mandate, ReadOptions(encoding=flags.encoding))
    for name, others in CONTRADICTS.items():
        if name in given and given[name] != stated.get(name):
            stated = {key: value for key, value in stated.items() if key not in others}
    for name in ("max_group", "group_band"):
        if any(cap.column is None for cap in given.get(name, ())):
            stated.pop(name, None)
    # Of two limits on one thing the later holds, so the flags' go last.
    joined = {n: stated[n] + given[n] for n in stated if isinstance(given.get(n), list)}
    return Namespace(**vars(flags) | stated | given | joined)


def _is_set(value: Any) -> bool:
    return value is not None and value is not False and value != []


def _read(path: Path, options: ReadOptions) -> dict[str, Any]:
    parser = mandate_parser()
    unset = vars(parser.parse_args([]))
    settings, notes = read_mandate(path, unset, options)
    for message in notes:
        note(f"{path.name}: {message}")
    stated: dict[str, Any] = {}
    for setting in _with_budget_range(settings):
        name, where = setting.name, f"{path}: {setting.place}"
        try:
            value = _value(parser, setting, is_switch=unset[name] is False)
        except ArgumentError as error:
            raise InputError(f"{where}: {name}: {error.message}") from None
        if name in stated and not isinstance(value, list):
            hint = "; write a range as LOW:HIGH" if name == "budget" else ""
            raise InputError(f"{where}: {name} is given twice{hint}")
        if isinstance(value, Path) or (name == "checkpoint" and value.endswith(".safetensors")):
            value = path.parent / value if not str(value).startswith("~") else value
        stated[name] = stated.get(name, []) + value if isinstance(value, list) else value
    return stated


def _with_budget_range(settings: list[Setting]) -> list[Setting]:
    """`budget: [0.9, 1]` is the range that Python takes as a pair."""
    ends = [setting for setting in settings if setting.name == "budget"]
    if len(ends) != 2 or ends[0].place != ends[1].place:
        return settings
    whole = ends[0]._replace(text=f"{ends[0].text}:{ends[1].text}")
    return [whole, *(setting for setting in settings if setting.name != "budget")]


def _value(parser: ArgumentParser, setting: Setting, is_switch: bool) -> Any:
    name, text, _ = setting
    if "\0" in text or text == "--" or (is_switch and text.lower() not in ANSWERS):
        raise ArgumentError(
            None, f"{quoted(text)} is not {'yes or no' if is_switch else 'a value'}"
        )
    if is_switch:
        return ANSWERS[text.lower()]

    def parse(spelling: str) -> Any:
        return getattr(parser.parse_args([f"--{name.replace('_', '-')}={spelling}"]), name)

    for spelling in (text, text.lower(), DECIMAL_COMMA.sub(r"\1.\2", text)):
        with suppress(ArgumentError):
            return parse(spelling)
    return parse(text)
