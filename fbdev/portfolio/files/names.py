"""Names of assets and columns: comparing them, and keeping them from running as formulas."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

from fbdev.portfolio.files.sheet import listed, quoted

ASSET_HEADINGS = frozenset(
    {"asset", "assets", "ticker", "tickers", "symbol", "symbols", "name", "security", "instrument"}
    | {"permno", "tic"}
)

# Leading apostrophes belong to the pattern so that escaping can always be undone.
_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")


def escape(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA.match(text) else text


def unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def name_key(name: str) -> str:
    """What two spellings of one name share, whatever their case and padding."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def label_key(label: str) -> str:
    """The same for a group's label, which is typed by hand and may end in a stray mark."""
    return name_key(label).rstrip(".,;: ") or name_key(label)


def snake_case(heading: str) -> str:
    """'Expected Return' and 'expectedReturn' both become 'expected_return'."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)
    return "_".join(re.findall(r"[^\W_]+", name_key(spaced)))


class Names:
    """The assets' positions by name: as spelt if possible, else whatever the case and padding."""

    def __init__(self, names: list[str], aliases: Iterable[tuple[str, str]] = ()) -> None:
        self.names = names
        self.exact = {name: position for position, name in enumerate(names)}
        self.loose = {
            name_key(other): self.exact[own] for other, own in aliases if own in self.exact
        }
        self.loose |= {name_key(name): position for position, name in enumerate(names)}

    def find(self, text: str) -> int | None:
        for name in (unescape(text), text):
            position = self.exact.get(name, self.loose.get(name_key(name)))
            if position is not None:
                return position
        return None

    def count(self, texts: Iterable[str]) -> int:
        return len(set(map(self.find, texts)) - {None})

    def suggestion(self, text: str) -> str:
        close = difflib.get_close_matches(name_key(text), self.loose, n=1)
        if close:
            return f"did you mean {quoted(self.names[self.loose[close[0]]])}?"
        return f"the assets are {listed(self.names)}"
