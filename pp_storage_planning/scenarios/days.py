"""The horizon as separate days."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Ints
from pp_storage_planning.study.case import Case
from pp_storage_planning.wording import format_count

FEWEST_STEPS = 4


def whole_days(case: Case) -> Ints:
    """Day by step, counted from the first step. Where steps are very long, a "day" is several."""
    count = len(case.horizon)
    length = min(max(case.horizon.steps_in(24), FEWEST_STEPS), count)
    return np.arange(count - count % length).reshape(-1, length)


@dataclass(frozen=True)
class Days:
    """Whole days, each in intervals that average some steps."""

    steps: Ints  # day by interval by step
    interval_hours: float
    labels: pd.Index  # of each day's first step
    notes: tuple[str, ...]

    @classmethod
    def of(cls, case: Case, longest_hours: float) -> Days:
        days, horizon = whole_days(case), case.horizon
        most = max(int(longest_hours / horizon.step_hours + 1e-9), 1)
        stride = max(each for each in range(1, most + 1) if days.shape[1] % each == 0)
        notes = []
        if left := len(horizon) - days.size:
            notes.append(
                f"Sizing leaves out the last {format_count(left, 'step')}, which do not make a whole day."
            )
        steps = days.reshape(len(days), -1, stride)
        return cls(
            steps,
            stride * horizon.step_hours,
            horizon.labels[days[:, 0]].rename("day"),
            tuple(notes),
        )

    def __len__(self) -> int:
        return len(self.steps)

    @property
    def intervals(self) -> int:
        return self.steps.shape[1]

    @property
    def are_averaged(self) -> bool:
        return self.steps.shape[2] > 1

    def means(self, values: np.ndarray) -> np.ndarray:
        """Interval by column, from the `values` at the steps of one day."""
        return values.reshape(*self.steps.shape[1:], *values.shape[1:]).mean(axis=1)
