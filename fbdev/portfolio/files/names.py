"""Names of assets and columns: comparing them, and keeping them from running as formulas."""

import re
import unicodedata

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


def snake_case(heading: str) -> str:
    """'Expected Return' and 'expectedReturn' both become 'expected_return'."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)
    return "_".join(re.findall(r"[^\W_]+", name_key(spaced)))
