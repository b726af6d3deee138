"""Currencies and cash, as statements write them."""

import re

from fbdev.portfolio.files.names import name_key

_CODES = (
    "USD|EUR|GBP|GBp|GBX|JPY|CHF|CAD|AUD|NZD|SEK|NOK|DKK|ISK|PLN|CZK|HUF|RON|TRY|RUB|ILS|ZAR|AED|"
    "SAR|INR|CNY|CNH|HKD|TWD|KRW|SGD|THB|MYR|IDR|PHP|VND|BRL|MXN|CLP|COP|ARS"
)
CURRENCY = re.compile(rf"(?:US|HK|NZ|[ACRS])?\$|[€£¥₹₩₽]|(?<![A-Z])(?:{_CODES})(?![A-Z])")
# London, Johannesburg and Tel Aviv quote in hundredths of their currencies.
HUNDREDTHS = re.compile(r"GBp|GBX|GBx|ZAc|ZAC|ZAX|ILA|ILa|[Pp]ence|¢|(?<=\d) ?p$")
HUNDREDTHS_HEADING = re.compile(rf"{HUNDREDTHS.pattern}|[(\[]p[)\]]|[ _]p$|\b[Cc]ents\b|[Aa]gorot")
# Many of these are also tickers or words, so they count only as a whole column of codes.
_RARER_CODES = re.compile(
    "AFN|ALL|AMD|AOA|AZN|BAM|BBD|BDT|BGN|BHD|BMD|BND|BOB|BSD|BWP|BYN|CRC|DOP|DZD|EGP|ETB|FJD|GEL|"
    "GHS|GTQ|HNL|HRK|ILA|IQD|IRR|JMD|JOD|KES|KGS|KHR|KWD|KYD|KZT|LAK|LBP|LKR|MAD|MDL|MKD|MMK|MNT|"
    "MOP|MUR|MWK|MZN|NAD|NGN|NIO|NPR|OMR|PAB|PEN|PGK|PKR|PYG|QAR|RMB|RSD|RWF|TND|TTD|TZS|UAH|UGX|"
    "UYU|UZS|VES|XAF|XCD|XOF|ZAC|ZMW"
)
_SIGNS = {
    **{"US$": "USD", "HK$": "HKD", "NZ$": "NZD", "A$": "AUD", "C$": "CAD", "R$": "BRL"},
    **{"S$": "SGD", "€": "EUR", "£": "GBP", "₹": "INR", "₩": "KRW", "₽": "RUB", "GBp": "GBX"},
}
_SHARED_SIGNS = {"$": {"USD", "CAD", "AUD", "NZD", "HKD", "SGD", "MXN"}, "¥": {"JPY", "CNY", "CNH"}}
_NAMES = re.compile(
    r"(?:\w+\.? ){0,2}(?:d[oó]ll?ar|euro|yen|yuan|renminbi|pound|sterling|pence|pfund|franc|"
    r"franken|kron[aeo]r?|z[lł]oty|forint|rupee|r[o]?uble|peso|real|rand|won|lira|shekel)e?s?"
    r"|円|元|米?ドル|ユーロ|美元|欧元|日元|港[币幣元]|人民[币幣]"
)
_CASH = re.compile(
    r"\b(?:cash|money market|sweep|usdollar|kas|kasse|bargeld|barbestand|guthaben|liquidit\w+|"
    r"liquide middelen|contant\w*|especes|espèces|tr[eé]sorerie|efectivo|liquidez|caixa|"
    r"kontant\w*|likvid\w*|got[oó]wka|наличные)\b|現金|现金|현금"
)


def currencies_in(texts: list[str]) -> list[str]:
    """The distinct currencies that the texts mention, by their codes where those are certain."""
    found = {_SIGNS.get(sign, sign) for text in texts for sign in CURRENCY.findall(text)}
    return sorted(sign for sign in found if not _SHARED_SIGNS.get(sign, set()) & found)


def is_currency(text: str) -> bool:
    return bool(CURRENCY.fullmatch(text) or _RARER_CODES.fullmatch(text))


def names_a_currency(text: str) -> bool:
    """Whether the text is a currency in words, such as "Swiss francs"."""
    return _NAMES.fullmatch(text.lower()) is not None


def is_cash(name: str) -> bool:
    """Whether the name is a word for cash."""
    return _CASH.search(name_key(name).replace("_", " ")) is not None
