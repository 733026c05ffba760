"""Numbers, angles and prices as people write them."""

import math
import re
from contextlib import suppress

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_SPACE_IN_DIGITS = re.compile(r"(?<=\d)[ \u00a0\u202f'\u2019](?=\d{3}(\D|$))")
_LOCALES = {".": "en_US", ",": "de_DE"}
_CURRENCY = re.compile(
    r"^(?:[A-Z]{0,2}[$€£¥₹]|[A-Z]{3}) ?(?=[\d.-])|(?<=\d) ?(?:[$€£¥₹]|[A-Z]{3})$"
)
_SEXAGESIMAL = re.compile(
    r"([NSEW-]?) ?(\d+(?:[.,]\d+)?)"
    r"(?:[°º d:] ?(\d+(?:[.,]\d+)?)(?:['\u2032\u2019 :] ?(\d+(?:[.,]\d+)?))?)?"
    r"[°º'\"\u2032\u2033\u2019\u201d ]*([NSEW]?)"
)


def readings(text: str, trusts_point: bool = False) -> dict[str, float]:
    """Return what the text means under each decimal mark that suits it. To one who `trusts_point`,
    a plain number has no other meaning."""
    if _PLAIN.fullmatch(text) and (trusts_point or "." not in text):
        return {".": value} if math.isfinite(value := float(text)) else {}
    plain, found = _SPACE_IN_DIGITS.sub("", text.replace("\u2212", "-")), {}
    if _PLAIN.fullmatch(re.sub("[.,]", "", plain)):
        from babel.numbers import parse_decimal

        for mark, locale in _LOCALES.items():
            with suppress(ValueError, ArithmeticError):
                found[mark] = float(parse_decimal(plain, locale, strict=True))
    return {mark: value for mark, value in found.items() if math.isfinite(value)}


def looks_numeric(text: str) -> bool:
    return bool(readings(text, trusts_point=True))


def sexagesimal(text: str, sides: str) -> float | None:
    """Return degrees that may have minutes, seconds and one of these two hemispheres."""
    found = _SEXAGESIMAL.fullmatch(text.replace("\u2212", "-"))
    if not found or (side := found[1] + found[5]) not in ("", "-", *sides):
        return None
    parts = [float(part.replace(",", ".")) for part in found.groups()[1:4] if part]
    return sum(part / 60**k for k, part in enumerate(parts)) * (
        -1 if side in ("-", "S", "W") else 1
    )


def split_price(text: str) -> tuple[str, str]:
    """Return its amount, and the currency that it names, if any."""
    currency, amount = "".join(_CURRENCY.findall(text)).strip(), _CURRENCY.sub("", text)
    is_grouped = currency[-1:] in ("$", "£", "¥") and re.fullmatch(r"[1-9]\d{0,2},\d{3}", amount)
    return amount.replace(",", "") if is_grouped else amount, currency


def is_one_currency(names: set[str]) -> bool:
    """A code and its sign, such as USD and $, are one."""
    from babel.numbers import get_currency_symbol

    codes = {name for name in names if name.isalpha()}
    signs = {get_currency_symbol(code, "en_US")[-1] for code in codes}
    return (
        len(codes) <= 1
        and len(signs | {name[-1] if codes else name for name in names - codes}) <= 1
    )
