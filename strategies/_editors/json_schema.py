"""The schema is read from the tables' own classes, and its words from descriptions.toml.

pydantic's schema would describe a table once it is checked. This describes it as it is written,
with its short forms, and with the keys that depend on its `kind`. It is of draft 7, which editors
know best, and has no references.
"""

import datetime
import functools
import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from .._config.settings import Settings
from .._estimates.estimator import EstimatorSection
from .._estimates.means import ExpectedReturnsSection
from .._estimates.risk import ESTIMATORS, section_for
from .._estimates.signals.kinds import SIGNALS, Signal
from .._objectives import OBJECTIVES
from .._objectives.base import Objective
from .._schema.data import SideFile
from .._schema.section import Section
from .._schema.spans import SPAN
from .._schema.views import View, ViewKeys

Schema = dict[str, Any]

_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string", Path: "string"}
_LIMITS = {
    "ge": "minimum",
    "gt": "exclusiveMinimum",
    "le": "maximum",
    "lt": "exclusiveMaximum",
}
_TEXT: Schema = {"type": "string"}
_NAME: Schema = {"type": ["string", "integer"]}  # a ticker may be all digits
_NAMES: Schema = {"type": ["array", "string"], "items": _NAME}
# TOML has dates and JSON has none, so validators differ on their type.
_DATE: Schema = {"format": "date", "not": {"type": ["number", "boolean", "array", "object"]}}
_SPAN: Schema = {"anyOf": [{"type": "integer", "minimum": 0}, _TEXT | {"pattern": f"^{SPAN}$"}]}

# What a validator accepts beyond a key's type.
_ALSO: dict[str, Schema] = {
    "ConstraintsSection.net": {"type": "array", "items": {"type": "number"}, "maxItems": 2},
    "CrossSectional.styles": _TEXT,
    "DataSection.assets": _NAMES,
    "DataSection.exclude": _NAMES,
    "SelectSection.otherwise": _NAME,
    "ViewKeys.assets": _TEXT,
    "ViewKeys.groups": _TEXT,
}
# Where a key's type says too little, or is not what a file holds. A name with a dot and no quotes
# makes a table.
_INSTEAD: dict[str, Schema] = {
    "Settings.blend": {"type": "object", "additionalProperties": {"type": ["number", "object"]}},
    "Settings.sweep": {
        "type": "object",
        "propertyNames": {"pattern": rf"^({'|'.join(Settings.model_fields)})(\.|$)"},
        "additionalProperties": {"type": ["array", "object"], "minItems": 1},
    },
    "Momentum.length": _SPAN,
    "Momentum.skip": _SPAN,
    "WindowSection.length": _SPAN,
    "_OfPrices.length": _SPAN,
}


def json_schema() -> Schema:
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A thetafolio strategy",
        "description": _words()["about"],
        **_table(Settings),
    }


@functools.cache
def _words() -> dict[str, Any]:
    file = resources.files(__package__).joinpath("descriptions.toml")
    return tomllib.loads(file.read_text("utf-8"))


def _described(text: str | None) -> Schema:
    return {"description": " ".join(text.split())} if text else {}


def _table(section: type[Section], **given: Schema) -> Schema:
    """`given` are keys whose schema is known already."""
    fields = section.model_fields
    keys = {key: given.get(key) or _key(section, key, field) for key, field in fields.items()}
    required = [key for key, field in fields.items() if field.is_required() and key not in given]
    table = {"type": "object", "properties": keys, "additionalProperties": False}
    return table | ({"required": required} if required else {})


def _key(section: type[Section], key: str, field: FieldInfo) -> Schema:
    """A key has the words of the nearest class that describes it."""
    owners = (base.__name__ for base in section.__mro__)
    owner = next((name for name in owners if key in _words().get(name, ())), section.__name__)
    name = f"{owner}.{key}"
    schema = _INSTEAD.get(name) or _value(field.annotation, field.metadata)
    if name in _ALSO:
        schema = _either(schema, _ALSO[name])
    has_default = isinstance(field.default, bool | int | float | str)
    default = {"default": field.default} if has_default else {}
    return _described(_words().get(owner, {}).get(key)) | schema | default


def _value(hint: Any, notes: Any = ()) -> Schema:
    """`notes` are the annotations on the type, which hold its limits."""
    origin, parts = get_origin(hint), get_args(hint)
    if origin is Annotated:
        inner = (x for note in parts[1:] for x in getattr(note, "metadata", [note]))
        return _value(parts[0], [*notes, *inner])
    if origin in (Union, UnionType):
        return _either(*(_value(part, notes) for part in parts if part is not NoneType))
    if origin is Literal:
        return {"enum": list(parts)}
    if origin is dict:
        return {"type": "object", "additionalProperties": _value(parts[1])}
    if origin in (list, tuple):
        items = _value(parts[0])
        many = {"type": "array", "items": items}
        return _either(many, items) if parts[0] is ViewKeys else many
    if hint is datetime.date:
        return _DATE
    if hint in _TYPES:
        limits = {
            word: getattr(note, name)
            for note in notes
            for name, word in _LIMITS.items()
            if hint in (int, float) and hasattr(note, name)
        }
        return {"type": _TYPES[hint]} | limits
    return _section(hint)


def _section(section: type[Section]) -> Schema:
    if section is Objective:
        return _by_kind("optimizer", OBJECTIVES, "min_variance")
    if section is EstimatorSection:
        return _by_kind("estimator", {kind: section_for(kind) for kind in ESTIMATORS}, "pca")
    if section is Signal:
        return _by_kind("signal", SIGNALS, "file")
    if section is ExpectedReturnsSection:
        kinds = _value(section.model_fields["kind"].annotation)["anyOf"]
        names = [name for part in kinds for name in part["enum"]]
        kind = _kinds("expected_returns", names, section.model_fields["kind"].default)
        return _either(_table(section, kind=kind), {"enum": names})
    if section is ViewKeys:
        view = _table(View)
        view["properties"]["date"] = view["properties"]["start"]
        return view
    return _either(_TEXT, _table(section)) if issubclass(section, SideFile) else _table(section)


def _by_kind(family: str, sections: Mapping[str, type[Section]], default: str) -> Schema:
    """A table whose keys depend on its kind, or the name of a kind alone."""
    words, tables = _words()["kinds"][family], []
    for kind, section in sections.items():
        table = _table(section, kind=_described(words.get(kind)) | {"const": kind})
        if kind != default:
            table["required"] = ["kind", *table.get("required", ())]
        tables.append({"title": kind} | _described(words.get(kind)) | table)
    choice = _kinds(family, list(sections), default)
    return {"properties": {"kind": choice}} | _either(*tables, {"enum": list(sections)})


def _kinds(family: str, names: list[str], default: str) -> Schema:
    words = _words()["kinds"][family]
    choices = [_described(words.get(name)) | {"const": name} for name in names]
    return _described(words["kind"]) | {"oneOf": choices, "default": default}


def _either(*schemas: Schema) -> Schema:
    flat = [x for one in schemas for x in (one["anyOf"] if one.keys() == {"anyOf"} else [one])]
    return flat[0] if len(flat) == 1 else {"anyOf": flat}
