"""Asset names: cleaning them, matching them, and listing them in messages."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

PADDING = " \t\r\n\xa0\u2007\u202f\u3000\u200b\u200e\u200f\ufeff\x1a"
# Text that a spreadsheet would evaluate, after any apostrophes that already guard it.
FORMULA = re.compile(r"['\s]*[=+\-@＝＋－＠]")

_QUOTED = re.compile(r'=?"([^"]*)"')
_CLASS_MARKS = re.compile(r"[-./_ ]+")


def clean_name(text: str) -> str:
    """Without padding, and without the guards that keep a cell as text in a spreadsheet."""
    text = text.strip(PADDING)
    if text.isascii() and text[:1].isalnum():
        # A code that has been through a column of floats comes back as 10001.0.
        return text[:-2] if text.endswith(".0") and text[:-2].isdigit() else text
    if quoted := _QUOTED.fullmatch(text):
        text = quoted[1].strip(PADDING)
    elif text.startswith("'") and FORMULA.match(text):
        text = text[1:]
    return unicodedata.normalize("NFC", text).replace("\xa0", " ")


def match_assets(names: Iterable[object], assets: Iterable[object]) -> NDArray[np.int64]:
    """The position of each name among the assets, or -1.

    A name with no exact match may differ in letter case and in its class mark (BRK.B, BRK-B),
    provided that one asset alone fits it and that no other spelling fits that asset.
    """
    wanted, known = [str(name) for name in names], [str(asset) for asset in assets]
    found = {asset: position for position, asset in enumerate(known)}
    if unmatched := set(wanted) - found.keys():
        spellings, candidates = _by_loose_form(set(wanted)), _by_loose_form(known)
        for name in unmatched:
            fits = candidates.get(_loose(name), [])
            if len(fits) == 1 and len(spellings[_loose(name)]) == 1:
                found[name] = found[fits[0]]
    return np.array([found.get(name, -1) for name in wanted], dtype=np.int64)


def look_alikes(names: Iterable[str]) -> list[list[str]]:
    """The sets of distinct names that differ only in letter case and punctuation."""
    return [forms for forms in _by_loose_form(names).values() if len(forms) > 1]


def split_names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def some(names: Sequence[object], limit: int = 5) -> str:
    shown = ", ".join(shorten(str(name)) for name in names[:limit])
    return shown + (f" and {len(names) - limit:,} more" if len(names) > limit else "")


def shorten(text: str) -> str:
    return text if len(text) <= 60 else f"{text[:57]}..."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _loose(name: str) -> str:
    return _CLASS_MARKS.sub("-", unicodedata.normalize("NFKC", name).casefold().strip(" ."))


def _by_loose_form(names: Iterable[str]) -> dict[str, list[str]]:
    forms: dict[str, list[str]] = {}
    for name in names:
        forms.setdefault(_loose(name), []).append(name)
    return forms
