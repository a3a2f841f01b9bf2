"""Asset names: cleaning them, matching them, and listing them in messages."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

PADDING = " \t\r\n\xa0\u2007\u202f\u3000\u200b\u200e\u200f\ufeff\x1a"
# Text that a spreadsheet would evaluate, after any apostrophes that already guard it.
FORMULA = re.compile(r"['\s]*[=+\-@＝＋－＠]")

_QUOTED = re.compile(r'=?"([^"]*)"')
_CLASS_MARKS = re.compile(r"[-./_ ]+")
# Only these letters are taken for a share class: the L of BP.L is an exchange, and BPL is no BP.
_MARK_OF_A_CLASS = re.compile(r"-(?=[abc]$)")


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


def match_assets(
    names: Iterable[object], assets: Iterable[object], *, needs_mark: bool = False
) -> NDArray[np.int64]:
    """The position of each name among the assets, or -1.

    A name with no exact match may differ in letter case and in its class mark (BRK.B, BRK-B) or,
    unless it `needs_mark`, lack the mark (BRKB). One asset alone must fit it, and no other
    spelling may fit that asset.
    """
    wanted, known = [str(name) for name in names], [str(asset) for asset in assets]
    found = {asset: position for position, asset in enumerate(known)}
    for form in (_loose,) if needs_mark else (_loose, _unmarked):
        if unmatched := set(wanted) - found.keys():
            spellings, candidates = _by_form(set(wanted), form), _by_form(known, form)
            for name in unmatched:
                fits = candidates.get(form(name), [])
                if len(fits) == 1 and len(spellings[form(name)]) == 1:
                    found[name] = found[fits[0]]
    return np.array([found.get(name, -1) for name in wanted], dtype=np.int64)


def look_alikes(names: Iterable[str]) -> list[list[str]]:
    """The sets of distinct names that differ only in letter case and punctuation."""
    return [forms for forms in _by_form(names, _loose).values() if len(forms) > 1]


def split_names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def some(names: Sequence[object], limit: int = 5) -> str:
    shown = ", ".join(shorten(str(name)) for name in names[:limit])
    return shown + (f" and {len(names) - limit:,} more" if len(names) > limit else "")


def with_amounts(amounts: Iterable[tuple[object, float]], spec: str, limit: int = 5) -> str:
    """As in `AAA (12.50), BBB (3.00), CCC`: the largest first, and NaN is not shown."""
    ranked = sorted(amounts, key=lambda pair: -abs(pair[1]) if pair[1] == pair[1] else 1)
    texts = [
        shorten(str(name)) + (f" ({amount:{spec}})" if amount == amount else "")
        for name, amount in ranked[:limit]
    ]
    return ", ".join(texts) + (f" and {len(ranked) - limit:,} more" if len(ranked) > limit else "")


def shorten(text: str) -> str:
    return text if len(text) <= 60 else f"{text[:57]}..."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _loose(name: str) -> str:
    return _CLASS_MARKS.sub("-", unicodedata.normalize("NFKC", name).casefold().strip(" ."))


def _unmarked(name: str) -> str:
    return _MARK_OF_A_CLASS.sub("", _loose(name))


def _by_form(names: Iterable[str], form: Callable[[str], str]) -> dict[str, list[str]]:
    forms: dict[str, list[str]] = {}
    for name in names:
        forms.setdefault(form(name), []).append(name)
    return forms
