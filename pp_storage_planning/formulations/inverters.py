"""PV inverters that may be curtailed, and may use their spare rating for reactive power.

These are (2) to (4) in the `daily_socp` paper. With the infeed P + jQ of an inverter's own profile
and its rating S, at each step

    0 <= ΔP <= P
    (P − ΔP)² + (Q − ΔQ)² <= S²

ΔP is `curtailed_p_pu` and ΔQ is `extra_q_pu`. Both lower the infeed, so they add to the demand at
the inverter's node. All are per unit of the model's base power, step by inverter.
"""

from __future__ import annotations

import cvxpy as cp
import numpy as np

from pp_storage_planning.arrays import Complexes, Floats
from pp_storage_planning.formulations.edge_cones import cones
from pp_storage_planning.solving.models import Terms

NEGLIGIBLE_INFEED = 1e-6  # of the rating: below this there is nothing to curtail
RATING_HEADROOM = 1e-6  # keeps the profile strictly inside the circle, as the solver needs


class Inverters:
    """The variables and constraints of PV inverters. Each solve fixes profiles and ratings."""

    def __init__(self, step_count: int, inverter_count: int) -> None:
        shape = (step_count, inverter_count)
        self.curtailed_p_pu = cp.Variable(shape)
        self.extra_q_pu = cp.Variable(shape)
        self._profile_p_pu = cp.Variable(shape)
        self._profile_q_pu = cp.Variable(shape)
        self._rating_pu = cp.Variable(shape)

        infeed_p_pu = self._profile_p_pu - self.curtailed_p_pu
        infeed_q_pu = self._profile_q_pu - self.extra_q_pu
        self.constraints = [
            self.curtailed_p_pu >= 0,
            self.curtailed_p_pu <= self._profile_p_pu,
            cones(self._rating_pu, infeed_p_pu, infeed_q_pu),
        ]

    def fixed_values(
        self, profile_pu: Complexes, rating_pu: Floats, *, curtailment: bool, reactive_power: bool
    ) -> Terms:
        """Return the values to fix for one solve. NaN leaves a variable free.

        `profile_pu` is the infeed, step by inverter, and `rating_pu` is by inverter. An inverter
        can always deliver its own profile, whatever its rating says.
        """
        usable_rating_pu = np.maximum(rating_pu, (1 + RATING_HEADROOM) * np.abs(profile_pu))
        may_curtail = curtailment & (profile_pu.real > NEGLIGIBLE_INFEED * rating_pu)
        return [
            (self._profile_p_pu, profile_pu.real),
            (self._profile_q_pu, profile_pu.imag),
            (self._rating_pu, usable_rating_pu),
            (self.curtailed_p_pu, np.where(may_curtail, np.nan, 0)),
            (self.extra_q_pu, np.nan if reactive_power else 0),
        ]
