# SPDX-License-Identifier: GPL-3.0-or-later
"""One complex number, as MATLAB, Octave, NumPy, Python, Julia or a spreadsheet writes it."""

import re
from functools import lru_cache

REAL = r"(?:(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?|nan|na|inf(?:inity)?)"
UNIT = r"(?:im|[ij])"
_IMAGINARY = rf"(?:(?P<before>{REAL}) ?(?:\* ?1?)?{UNIT}|{UNIT}(?: ?\*? ?(?P<after>{REAL}))?)"
_REAL = re.compile(rf"[-+]? ?{REAL}")
_COMPLEX = re.compile(
    rf"(?:(?P<real>[-+]? ?{REAL}) ?(?=[-+]))?(?P<signs>(?:[-+] ?){{0,2}}){_IMAGINARY}"
)
_BRACKETED = re.compile(r"(?:(?:np\.)?(?:complex|float)\d*)?\((.*)\)")
_TO_ASCII = {
    **dict.fromkeys(map(ord, "\u2212\u2013\u2010\u2011"), "-"),
    **{0xFEE0 + code: chr(code) for code in range(0x21, 0x7F)},  # full-width forms
    0x200B: "",
}
# With both marks in one number, it is plain which of them groups the thousands.
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,)\d{3}(,\d{3})*\.\d+"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.)\d{3}(\.\d{3})*,\d+"),
}
_MISSING = re.compile(r"#?n/a|null|none|-+|\?+|\.{3}|#[a-z/0]+[!?]|#{3,}", re.I)
_DATE_OR_ADDRESS = re.compile(r"\d+([-/.:])\d+\1\d+")


def tidy(text: str) -> str:
    """Plain signs, digits and spaces in place of those that office programs put in."""
    text = re.sub(r"(?<=\d)[\u00a0\u202f](?=\d{3},\d)", "", text.translate(_TO_ASCII))
    return re.sub(r"[^\S\n\t]", " ", text)


@lru_cache(maxsize=1 << 16)
def parse_number(cell: str, decimal_mark: str = ".") -> complex | None:
    """The value of a cell, or None if it is anything but one number."""
    # A spreadsheet user types ' or ="..." to keep -1+2i from being taken for a formula.
    text = " ".join(cell.lower().split()).lstrip("=").strip("'\"")
    if match := _GROUPED[decimal_mark].fullmatch(text):
        text = text.replace(match[1], "")
    if decimal_mark == ",":
        if "." in text:
            return None
        text = text.replace(",", ".")
    if match := _BRACKETED.fullmatch(text):
        if text[0] == "(" and _REAL.fullmatch(match[1].strip()):
            return None  # an accountant's negative number, or merely bracketed?
        text = match[1].strip()
        parts = [part.strip() for part in text.split(",")]
        if len(parts) == 2 and all(map(_REAL.fullmatch, parts)):
            return complex(*map(_float, parts))
    if _REAL.fullmatch(text):
        return complex(_float(text))
    if match := _COMPLEX.fullmatch(text):
        size = _float(match["before"] or match["after"] or "1")
        return complex(_float(match["real"] or "0"), (-1) ** match["signs"].count("-") * size)
    return None


def _float(text: str) -> float:
    return float(re.sub(r"na$", "nan", text.replace(" ", "").replace("d", "e")))


def resembles_number(cell: str) -> bool:
    """Whether a cell that is not a number was meant to be one, and so is no label."""
    if _MISSING.fullmatch(cell):
        return True
    starts_so = re.match(r"[(\[='\"<>~]*[-+ ]*[.,]?\d", cell)
    return bool(
        starts_so and not re.search(r"[^\W\d]{3}", cell) and not _DATE_OR_ADDRESS.match(cell)
    )
