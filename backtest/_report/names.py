"""Short names by which compared runs can be told apart."""

import re
from collections import Counter
from collections.abc import Sequence

from .._store.stored import StoredRun
from .settings import settings

# A sweep ends the folder of each run with a hash, which tells a reader nothing.
_OF_A_SWEEP = re.compile(r"_[0-9a-f]{12}$")
_SHORT, _MOST_KEYS = 32, 3


def distinct_names(results: Sequence[StoredRun]) -> list[str]:
    """A name that runs share is followed by their folders, the settings that differ, or a number.

    If it is the only shared name and it makes them long, it is left out.
    """
    names = [result.info["name"] for result in results]
    shared = [name for name, count in Counter(names).items() if count > 1]
    told = list(names)
    for name in shared:
        places = [place for place, other in enumerate(names) if other == name]
        endings = _endings([results[place] for place in places])
        is_long = len(name) + max(map(len, endings or [""])) > _SHORT
        is_alone = endings and is_long and len(shared) == 1
        for place, ending in zip(places, endings or [str(x + 1) for x in places], strict=True):
            told[place] = ending if is_alone else f"{name} ({ending})"
    counts = Counter(told)
    return [x if counts[x] == 1 else f"{x} ({place})" for place, x in enumerate(told, 1)]


def _endings(results: Sequence[StoredRun]) -> list[str] | None:
    folders = [result.path.resolve().name if result.path else "" for result in results]
    for endings in ([] if any(map(_OF_A_SWEEP.search, folders)) else folders, _changes(results)):
        if all(endings) and len(set(endings)) == len(results):
            return endings
    return None


def _changes(results: Sequence[StoredRun]) -> list[str]:
    """For each run, its values of the first few keys that differ, and of any more that it takes."""
    tables = [dict(settings(result.info["config"])) for result in results]
    keys = dict.fromkeys(key for table in tables for key in table if not key.startswith("sweep."))
    differing = [key for key in keys if len({table.get(key) for table in tables}) > 1]
    kinds = tuple(key.removesuffix("kind") for key in differing if key.endswith(".kind"))

    def follows_a_kind(key: str) -> bool:
        return key.startswith(kinds) and not key.endswith(".kind")

    def variety(chosen: Sequence[str]) -> int:
        return len({tuple(map(table.get, chosen)) for table in tables})

    chosen: list[str] = []
    for key in sorted(differing, key=lambda key: (follows_a_kind(key), not key.endswith(".kind"))):
        has_room = len(chosen) < _MOST_KEYS and not follows_a_kind(key)
        if has_room or variety([*chosen, key]) > variety(chosen):
            chosen.append(key)
    return [
        ", ".join(
            _phrase(key, table.get(key), chosen)
            for key in chosen
            if key in table or not follows_a_kind(key)
        )
        for table in tables
    ]


def _phrase(key: str, value: str | None, keys: Sequence[str]) -> str:
    *tables, last = key.split(".")
    if last == "kind" and value not in (None, "none"):
        return str(value).replace("_", " ")
    is_vague = (
        last in ("kind", "path", "min", "max") or sum(x.endswith(f".{last}") for x in keys) > 1
    )
    words = " ".join([*tables[-1:], last] if is_vague else [last])
    words = words.removesuffix(" kind").removesuffix(" path").replace("_", " ")
    return f"no {words}" if value in (None, "none") else f"{words} {value}"
