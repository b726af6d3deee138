"""What a user can say about a file when detection is not enough."""

import re
from dataclasses import dataclass

from fbdev.errors import InputError

_CHOICES = {
    "kind": ("prices", "returns"),
    "units": ("fraction", "percent"),
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
}
_SPELT_OUT = {"point": ".", "comma": ",", "semicolon": ";", "space": " ", "tab": "\t", "\\t": "\t"}


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. None means detect. Each field but the last is the flag of its name.

    Attributes:
        kind: "prices" or "returns".
        units: "fraction" or "percent", for returns written without a percent sign.
        decimal: the decimal mark, "." or ",".
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/03.
        encoding: any text encoding that Python knows.
        separator: one character, or "tab" or "space".
        table: which stacked table or sheet, by its title or its number from 1.
        field: which quantity, such as "Close", when the file has several for each asset.
        aliases: pairs of another name for an asset and its own, as `read_returns` finds them.
    """

    kind: str | None = None
    units: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    separator: str | None = None
    table: str | int | None = None
    field: str | None = None
    aliases: tuple[tuple[str, str], ...] = ()

    def __post_init__(self) -> None:
        for name in ("decimal", "separator"):
            value = getattr(self, name)
            object.__setattr__(self, name, _SPELT_OUT.get(value, value))
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                allowed = " or ".join(map(repr, choices))
                raise InputError(f"--{name.replace('_', '-')} must be {allowed}, not {value!r}")
        if self.separator is not None and not re.fullmatch(r'[^\w"\r\n\0]', self.separator):
            raise InputError(
                f"--separator must be one mark, 'tab' or 'space', not {self.separator!r}"
            )


DETECT = ReadOptions()
