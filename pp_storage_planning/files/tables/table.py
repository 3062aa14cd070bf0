"""The record of the second stage."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import pandas as pd

from pp_storage_planning.files.tables.sources import Source


@dataclass(frozen=True)
class Table:
    """The cells of one table in a file.

    Attributes:
        header: The name of each column, which is empty where it has none.
        body: Line by column position. Cells are text, or else numbers or times that are already
            read. A line that holds many steps may have a row for each.
        preamble: The text above the header.
        labels_above: The rows just above the header that have a label for each column, as a row of
            meters over a row of quantities has.
        source: What is known of the portal that exported the file.
        separator: What separates the cells of a text file.
        decimal: The decimal mark, if it is known.
    """

    header: list[str]
    body: pd.DataFrame
    preamble: str = ""
    labels_above: list[list[str]] = field(default_factory=list)
    source: Source = field(default_factory=Source)
    separator: str | None = None
    decimal: str | None = None

    def columns_named(self, pattern: str) -> list[int]:
        """Return the positions of the columns whose whole name matches `pattern`."""
        return [
            position
            for position, name in enumerate(self.header)
            if re.fullmatch(pattern, name, re.IGNORECASE)
        ]
