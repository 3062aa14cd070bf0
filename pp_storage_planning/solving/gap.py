"""What the gap between the bounds of a decomposition is relative to."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

SCALE_NOISE = 1e-6  # of the cost scale: bounds this close count as equal


class CostChange(NamedTuple):
    """What a point changes in money. A bill that no point can change is no part of it.

    Attributes:
        direct: Its direct cost, such as the investment.
        operating: What it adds to the cost of operation. That is negative for a gain.
        scale: The rough size of the costs that a point decides.
    """

    direct: float
    operating: float
    scale: float

    @classmethod
    def total(cls, changes: Sequence[CostChange]) -> CostChange:
        return cls(*np.sum(changes, axis=0).tolist())

    @property
    def size(self) -> float:
        """The net change, or the direct cost if that is larger, as where gains balance costs.

        A point that builds nothing may change nothing, and then the scale stands in.
        """
        return max(abs(self.direct + self.operating), self.direct or self.scale)


def relative_gap(absolute_gap: float, change: CostChange) -> float:
    """Return the distance between the bounds as a share of what the best point changes."""
    if abs(absolute_gap) <= SCALE_NOISE * change.scale:
        return 0.0
    return absolute_gap / change.size
