"""The energy balance of storages in CVXPY, without any limit on their power or energy.

For each storage and each step t of length Δt,

    E_t = E_t−1 + Δt (η_c c_t − d_t / η_d)
    c_t >= 0,   d_t >= 0

    Symbol     Name                                      Axes
    c, d       charge_pu, discharge_pu                   step by storage
    c − d      p_pu; positive when drawn                 step by storage
    E          energy_pu                                 step by storage, at the end of the step
    η_c, η_d   charge_efficiency, discharge_efficiency   by storage

Powers are per unit of the model's base power, and energies are in hours of that power. Nothing
forbids charging and discharging at once, which wastes energy. That is this relaxation's gap.
"""

from __future__ import annotations

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Floats
from pp_storage_planning.solving.models import Terms, VariableValues


class StoredEnergy:
    """The variables and the balance of some storages.

    `start_pu`, by storage, is the energy before the first step. Where it is NaN or not given, the
    steps are a cycle, which ends where it began.
    """

    def __init__(
        self,
        step_count: int,
        step_hours: float,
        *,
        charge_efficiency: Floats,
        discharge_efficiency: Floats,
        start_pu: Floats | None = None,
    ) -> None:
        shape = (step_count, len(charge_efficiency))
        self.charge_pu = cp.Variable(shape)
        self.discharge_pu = cp.Variable(shape)
        self.energy_pu = cp.Variable(shape)
        self.p_pu = self.charge_pu - self.discharge_pu
        # By storage: the power that is wasted for each unit that is charged and discharged at once.
        self.waste_share = 1 / (charge_efficiency * discharge_efficiency) - 1

        added_pu = self.charge_pu @ sp.diags_array(charge_efficiency)
        taken_pu = self.discharge_pu @ sp.diags_array(1 / discharge_efficiency)
        stored_pu = added_pu - taken_pu
        # A lower bound on the active power that wasting energy cannot raise, for the lossless
        # flows of `augmented_flow`. It equals the power when charging, and is less otherwise.
        self.lossless_p_pu = stored_pu @ sp.diags_array(1 / charge_efficiency)

        self.direction_constraints = [self.charge_pu >= 0, self.discharge_pu >= 0]
        self.balance = self.energy_pu == self._energy_before(start_pu) + step_hours * stored_pu

    def solved_lossless_p_pu(self, solution: VariableValues) -> Floats:
        """Return the value of `lossless_p_pu`, step by storage."""
        return solution[self.charge_pu] - (1 + self.waste_share) * solution[self.discharge_pu]

    def wasted_pu(self, solution: VariableValues) -> Floats:
        """Return the power that charging and discharging at once wastes, step by storage."""
        simultaneous_pu = np.minimum(solution[self.charge_pu], solution[self.discharge_pu])
        return self.waste_share * simultaneous_pu

    def gap(self, solution: VariableValues) -> Floats:
        """Return the wasted power of all storages together, per unit, by step."""
        return self.wasted_pu(solution).sum(axis=1)

    def gap_bound(self, weight: Floats, near: VariableValues | None) -> Terms:
        """Return a linear upper bound on the wasted power, with a `weight` by step.

        Both c and d bound min(c, d). This prices the one that is smaller at `near`, or else d.
        """
        if near is None:
            is_charging = np.array(True)
        else:
            is_charging = near[self.charge_pu] >= near[self.discharge_pu]
        price = self.waste_share * weight[:, None]
        return [
            (self.charge_pu, np.where(is_charging, 0, price)),
            (self.discharge_pu, np.where(is_charging, price, 0)),
        ]

    def _energy_before(self, start_pu: Floats | None) -> cp.Expression:
        """Return the energy at the start of each step, step by storage."""
        step_count = self.energy_pu.shape[0]
        in_a_cycle_pu = self.energy_pu[np.arange(-1, step_count - 1)]
        if start_pu is None:
            return in_a_cycle_pu
        given_pu = np.full(self.energy_pu.shape, np.nan)
        given_pu[0] = start_pu
        is_carried_over = np.isnan(given_pu).astype(float)
        return cp.multiply(is_carried_over, in_a_cycle_pu) + np.nan_to_num(given_pu)
