"""Prints the tables of the benchmarks in Markdown."""

from __future__ import annotations

from collections.abc import Iterator

Rows = Iterator[list[str]]


def print_table(rows: Rows) -> None:
    """The first row is the header. Each further one is printed as soon as it is measured."""
    columns = next(rows)
    print("\n|", " | ".join(columns), "|\n" + "|---" * len(columns) + "|")
    for row in rows:
        print("|", " | ".join(row), "|", flush=True)
