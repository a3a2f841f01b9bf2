"""What a page is made of. Every string here is plain text, which the templates escape."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

from ..._analysis.wording import METRICS, shown

Figure = dict[str, Any]  # plotly's {"data": [...], "layout": {...}}


@dataclass(frozen=True, slots=True)
class Cell:
    """`value` is what a sortable table sorts by."""

    text: str
    value: float | None = None


@dataclass(frozen=True)
class Table:
    """The first `left` columns are text. Clicking a header sorts a `sortable` table.

    A `wide` block takes the page's whole width, and others half. A `folded` one opens on a click.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]  # of strings and cells
    caption: str = ""
    _: KW_ONLY
    left: int = 1
    wide: bool = False
    sortable: bool = False
    folded: bool = False


@dataclass(frozen=True)
class Chart:
    """`name` is unique on its page. Users' text in `figure` must have passed through `label`."""

    name: str
    title: str
    figure: Figure
    caption: str = ""
    _: KW_ONLY
    wide: bool = False


class Section(NamedTuple):
    """A block that is None is left out, and so is a section without any.

    Each line of `lead` is a paragraph.
    """

    title: str
    blocks: Sequence[Chart | Table | None]
    lead: str = ""


def number(value: Any, spec: str) -> Cell:
    text = shown(value, spec)
    return Cell(text.replace("-", "−"), None if text == "n/a" else float(value))


def metric(metrics: dict[str, Any], name: str) -> Cell:
    return number(metrics.get(name), METRICS[name][1])
