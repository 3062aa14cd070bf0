"""The names of columns, which often end in a unit."""

from __future__ import annotations

import re


def normalise(name: str) -> str:
    """Return a name in the form in which differences of case and spaces do not count."""
    return " ".join(name.casefold().split())


def with_unit(name: str, unit: str) -> str:
    """Return a column's name with its unit in brackets, if it has one."""
    return f"{name} [{unit}]".strip() if unit else name


def split_name(column: str) -> list[tuple[str, str]]:
    """Return the ways to split a column's name into a name and a unit, the longest name first."""
    cuts = [match.start() for match in re.finditer(r"\s*[\[(]|\s+in\s|[\s_/,]+", column)][::-1]
    return [(column, ""), *((column[:cut], column[cut:]) for cut in cuts if cut)]


def has_word(name: str, words: str) -> bool:
    """Return whether a name has one of `words`, which is a pattern. Underscores part words too."""
    return bool(re.search(rf"(?<![^\W\d_])(?:{words})(?![^\W\d_])", name, re.IGNORECASE))
