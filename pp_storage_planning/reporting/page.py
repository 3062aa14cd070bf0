"""A page as plain blocks of text, tables and pictures. Only the template makes HTML of them, and it escapes all."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import jinja2
import pandas as pd

from pp_storage_planning.wording import printable


@dataclass(frozen=True)
class Text:
    text: str
    style: Literal["plain", "holds", "broken", "caution", "small", "heading"] = "plain"


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Table:
    headings: list[str]
    rows: list[tuple[str, ...]]
    is_number: list[bool]

    @classmethod
    def of(
        cls, frame: pd.DataFrame, columns: dict[str, tuple[str, str | Callable[[Any], str]]]
    ) -> Table:
        """`columns` gives each its heading, and a number format or a function that makes its text."""
        shown = {name: form for name, form in columns.items() if name in frame}
        cells = [[_cell(value, form) for value in frame[name]] for name, (_, form) in shown.items()]
        forms = list(shown.values())
        return cls(
            [head for head, _ in forms],
            list(zip(*cells, strict=True)),
            [isinstance(f, str) for _, f in forms],
        )


@dataclass(frozen=True)
class Picture:
    svg_base64: str
    caption: str


Block = Text | Bullets | Table | Picture
MONEY = "z,.0f"


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    sections: dict[str, list[Block]]

    def document(self) -> str:
        return _template("document.html").render(page=self)

    def fragment(self) -> str:
        return _template("fragment.html").render(page=self)


def yes_or_no(holds: bool) -> str:
    return "yes" if holds else "NO"


def _cell(value: Any, form: str | Callable[[Any], str]) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    return (
        form(value) if callable(form) else value if isinstance(value, str) else format(value, form)
    )


@cache
def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pp_storage_planning.reporting"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {"printable": printable, "kind": lambda block: type(block).__name__}
    return environment.get_template(name)
