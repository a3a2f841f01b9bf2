"""From sections to one HTML file, which carries its scripts and may not use the network."""

import base64
import dataclasses
import functools
import hashlib
import itertools
import json
from collections.abc import Sequence
from importlib import metadata, resources
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from .blocks import Cell, Chart, Figure, Section


def page(
    title: str,
    subtitle: str,
    sections: Sequence[Section],
    cautions: Sequence[str] = (),
    template: str = "base.html",
    **context: Any,
) -> bytes:
    """`template` may extend base.html and fill its block `opening`, from `context`."""
    scripts, policy = _scripts()
    text = render(
        template,
        title=title,
        subtitle=subtitle,
        sections=[_laid_out(section) for section in sections if any(section.blocks)],
        cautions=cautions,
        scripts=scripts,
        policy=policy,
        version=metadata.version("thetafolio"),
        **context,
    )
    return text.encode(errors="replace")


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(context)


def _laid_out(section: Section) -> Section:
    """Blocks stand in pairs. A chart that is left without a neighbour takes the whole row."""
    blocks = []
    present = filter(None, section.blocks)
    for whole, run in itertools.groupby(present, lambda x: x.wide or getattr(x, "folded", False)):
        *paired, last = run
        if not whole and len(paired) % 2 == 0 and isinstance(last, Chart):
            last = dataclasses.replace(last, wide=True)
        blocks += [*paired, last]
    return section._replace(blocks=blocks)


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_template),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["embedded"] = _embedded
    environment.tests["chart"] = lambda block: isinstance(block, Chart)
    environment.tests["cell"] = lambda entry: isinstance(entry, Cell)
    return environment


def _template(name: str) -> str:
    return resources.files(__package__).joinpath("templates", name).read_text("utf-8")


@functools.cache
def _scripts() -> tuple[list[Markup], str]:
    """The scripts, and a content security policy under which nothing else runs or is fetched."""
    scripts = [get_plotlyjs().replace("\r\n", "\n"), _template("page.js")]
    digests = (base64.b64encode(hashlib.sha256(text.encode()).digest()) for text in scripts)
    allowed = " ".join(f"'sha256-{digest.decode()}'" for digest in digests)
    policy = (
        f"default-src 'none'; script-src {allowed}; style-src 'unsafe-inline'; "
        "img-src data: blob:; base-uri 'none'; form-action 'none'"
    )
    return list(map(Markup, scripts)), policy


def _embedded(figure: Figure) -> Markup:
    """JSON that cannot end the script element that holds it."""
    text = json.dumps(figure, default=_packed, separators=(",", ":"), allow_nan=False)
    return Markup(text.replace("<", "\\u003c"))


def _packed(values: Any) -> Any:
    """Arrays of floats become plotly's typed arrays, in which NaN is a gap."""
    array = np.asarray(values)
    if array.dtype == object:
        raise TypeError(f"a figure cannot hold {type(values).__name__}")
    if array.dtype.kind != "f" or array.ndim == 0 or array.size == 0:
        return array.tolist()
    with np.errstate(over="ignore"):
        content = base64.b64encode(array.astype("<f4").tobytes()).decode()
    return {"dtype": "f4", "bdata": content, "shape": ",".join(map(str, array.shape))}
