"""Lists, numbers and steps as messages give them."""

from __future__ import annotations

from collections.abc import Iterable

import pandas as pd


def listing(items: Iterable[object], most: int = 6) -> str:
    """'4, 9 and 12', cut short where there are many."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1:,} more"]
    return " and ".join([", ".join(words[:-1]), words[-1]]) if len(words) > 1 else "".join(words)


def printable(text: str) -> str:
    """On one line, without control characters."""
    return "".join(letter for letter in " ".join(text.split()) if letter.isprintable()).strip()


def rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def step_name(index: pd.Index, step: int) -> str:
    label = index[step]
    return f"{label:%Y-%m-%d %H:%M}" if isinstance(label, pd.Timestamp) else f"step {label}"
