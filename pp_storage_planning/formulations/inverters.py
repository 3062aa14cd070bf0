"""PV inverters that may be curtailed, and may use their spare rating for reactive power. Arrays are step by unit."""

from __future__ import annotations

import cvxpy as cp
import numpy as np

from pp_storage_planning.arrays import Complexes, Floats
from pp_storage_planning.formulations.edge_cones import cones
from pp_storage_planning.solving.models import Terms

DARK = 1e-6  # of the rating


class Inverters:
    """`curtailed` and `extra_q` are changes in demand against the inverters' own profiles."""

    def __init__(self, steps: int, units: int) -> None:
        self.curtailed, self.extra_q, self._own_p, self._own_q, self._rating = (
            cp.Variable((steps, units)) for _ in range(5)
        )
        self.constraints = [
            self.curtailed >= 0,
            self.curtailed <= self._own_p,
            cones(self._rating, self._own_p - self.curtailed, self._own_q - self.extra_q),
        ]

    def data(
        self, infeed: Complexes, rating: Floats, *, curtailment: bool, reactive_power: bool
    ) -> Terms:
        """An inverter can always deliver its own profile, whatever its rating says."""
        return [
            (self._own_p, infeed.real),
            (self._own_q, infeed.imag),
            (self._rating, np.maximum(rating, (1 + 1e-6) * np.abs(infeed))),
            (self.curtailed, np.where(curtailment & (infeed.real > DARK * rating), np.nan, 0)),
            (self.extra_q, np.nan if reactive_power else 0),
        ]
