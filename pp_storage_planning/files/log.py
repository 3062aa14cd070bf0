"""What the readers tell about their work, beside the values."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class ColumnReport:
    """How one series was read.

    Attributes:
        file: The name of its file.
        column: Its name there.
        meaning: What it stands for.
        unit: The unit that it was taken to have.
        steps: The start of each step, or else their numbers.
        lowest: Its lowest value, in `unit`.
        highest: Its highest value.
        gap_count: How many steps have no value in the file.
    """

    file: str
    column: str
    meaning: str
    unit: str
    steps: pd.Index
    lowest: float
    highest: float
    gap_count: int


@dataclass
class ReadingLog:
    """Collects what the readers of one set of files have to tell, also if they then refuse one.

    Attributes:
        notes: What had to be assumed.
        used_options: The names of the `FileOptions` that apply to at least one file.
        columns: The series that were read.
        left_out: By name of a file, its series that were not read.
    """

    notes: list[str] = field(default_factory=list)
    used_options: set[str] = field(default_factory=set)
    columns: list[ColumnReport] = field(default_factory=list)
    left_out: dict[str, list[str]] = field(default_factory=dict)

    def add_column(self, file: str, values: pd.Series, meaning: str, unit: str) -> None:
        """Report a series, whose `values` are in the file's unit and have its name."""
        numbers = values.to_numpy(float)
        numbers = numbers[np.isfinite(numbers)]
        report = ColumnReport(
            file=file,
            column=str(values.name),
            meaning=meaning,
            unit=unit,
            steps=values.index,
            lowest=numbers.min() if len(numbers) else np.nan,
            highest=numbers.max() if len(numbers) else np.nan,
            gap_count=len(values) - len(numbers),
        )
        self.columns.append(report)
