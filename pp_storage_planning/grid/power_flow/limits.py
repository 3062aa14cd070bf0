"""Voltage and loading limits as one table. Each bounds the magnitude of a linear function of the voltages."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints

OVERVOLTAGE, UNDERVOLTAGE, OVERLOAD = KINDS = ("overvoltage", "undervoltage", "overload")
TOLERANCE = {OVERVOLTAGE: 1e-5, UNDERVOLTAGE: 1e-5, OVERLOAD: 0.01}


@dataclass(frozen=True)
class LimitTable:
    """Two rows for each bus, and one for each rated end of a branch, ordered by kind and element.

    Excess is measured in tolerances: 0 is on the limit, and above 1 is a violation.
    """

    rows: pd.DataFrame  # kind, element, index, name, limit (pu or percent), node (where it is read)
    meter: sp.csr_array  # row by node: the complex voltage in pu, or the complex current in percent
    neighbours: Ints  # pairs of rows of one kind that lie next to each other

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def bound(self) -> Floats:
        return self.rows["limit"].to_numpy(float)

    @cached_property
    def scale(self) -> Floats:
        """Excess per unit of reading; negative for a lower limit."""
        kind = self.rows["kind"]
        return np.where(kind == UNDERVOLTAGE, -1.0, 1.0) / kind.map(TOLERANCE).to_numpy(float)

    @cached_property
    def is_current(self) -> Bools:
        return (self.rows["kind"] == OVERLOAD).to_numpy()

    @cached_property
    def of_kind(self) -> dict[str, slice]:
        stops = np.cumsum([(self.rows["kind"] == kind).sum() for kind in KINDS]).tolist()
        return {
            kind: slice(start, stop)
            for kind, start, stop in zip(KINDS, [0, *stops], stops, strict=False)
        }

    @cached_property
    def element_starts(self) -> Ints:
        """The first row of each element and kind; the ends of a branch follow each other."""
        return np.flatnonzero(~self.rows.duplicated(["kind", "element", "index"]))

    def tightened(self, margin: float) -> Floats:
        return self.bound - margin / self.scale

    def readings(self, voltage: Complexes) -> Floats:
        """Voltages in pu and loadings in percent, step by row."""
        return np.abs(self.meter @ voltage.T).T

    def excess(self, readings: Floats) -> Floats:
        return (readings - self.bound) * self.scale

    def peaks(self, excess: Floats, above: float | Floats) -> Bools:
        """Where the excess is `above` and no neighbour's is higher: holding these mostly holds the rest."""
        high = excess > above
        steps, in_play = np.flatnonzero(high.any(axis=1)), np.asarray(high.any(axis=0))
        first, second = self.neighbours[in_play[self.neighbours].all(axis=1)].T
        if len(first):
            # Rounding must not decide between equals, such as the two ends of an idle line.
            second_wins = excess[np.ix_(steps, first)] < excess[np.ix_(steps, second)] - 1e-3
            winner, loser = (
                np.where(second_wins, second, first),
                np.where(second_wins, first, second),
            )
            at, pair = np.nonzero(high[steps[:, None], winner])
            high[steps[at], loser[at, pair]] = False
        return high
