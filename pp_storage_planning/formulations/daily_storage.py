"""The battery of `storage`, in CVXPY, for one cycle that ends where it began. Arrays are step by site."""

from __future__ import annotations

import cvxpy as cp
import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats
from pp_storage_planning.formulations.edge_cones import cones
from pp_storage_planning.formulations.storage import planned_durations, usable_share
from pp_storage_planning.options import Battery, Siting
from pp_storage_planning.solving.models import ModelSolution, Terms


class DailyBatteries:
    def __init__(self, battery: Battery, steps: int, sites: int, step_hours: float) -> None:
        self._battery = battery
        self.rating, self.capacity = cp.Variable(sites), cp.Variable(sites)
        self._charge, self._discharge, self._energy, self.q = (
            cp.Variable((steps, sites)) for _ in range(4)
        )
        self.p = self._charge - self._discharge
        stored = (
            self._charge * battery.charge_efficiency
            - self._discharge / battery.discharge_efficiency
        )
        # What is drawn when charging, and less otherwise. Shedding energy cannot raise it.
        self.least_p = stored / battery.charge_efficiency
        rating, capacity = (
            np.ones((steps, 1)) @ cp.reshape(size, (1, sites), order="C")
            for size in (self.rating, self.capacity)
        )
        throughput, (shortest, longest) = self._charge + self._discharge, planned_durations(battery)
        self.constraints = [
            self._charge >= 0,
            self._discharge >= 0,
            self._energy >= 0,
            self._energy <= usable_share(battery) * capacity,
            self._energy == self._energy[np.arange(-1, steps - 1)] + step_hours * stored,
            *(
                [cones(rating, throughput, self.q)]
                if battery.reactive_power
                else [throughput <= rating, self.q == 0]
            ),
        ]
        if shortest == longest:
            self.constraints.append(self.capacity == shortest * self.rating)
        else:
            self.constraints += [
                self.capacity >= shortest * self.rating,
                self.capacity <= longest * self.rating,
            ]
        if battery.max_cycles_per_day is not None:
            taken_per_day = (
                24 * cp.sum(self._discharge, axis=0) / steps / battery.discharge_efficiency
            )
            self.constraints.append(taken_per_day <= battery.max_cycles_per_day * self.capacity)

    def size_bounds(self, siting: Siting, base_mva: float) -> list[cp.Constraint]:
        most = (self.rating, siting.max_sn_mva), (self.capacity, siting.max_e_mwh)
        return [size <= bound / base_mva for size, bound in most if bound is not None]

    def only_at(self, sites: Bools, *, start_empty: bool = False, without_q: bool = False) -> Terms:
        """Fixes all else at zero."""
        value, flows = np.where(sites, np.nan, 0), (self._charge, self._discharge)
        energy = np.tile(value, (self._energy.shape[0], 1))
        if start_empty:
            energy[-1] = 0
        fixed: Terms = [(variable, value) for variable in (self.rating, self.capacity, *flows)]
        return [
            *fixed,
            (self._energy, energy),
            (self.q, value if self._battery.reactive_power and not without_q else 0),
        ]

    def power(self, solution: ModelSolution) -> Complexes:
        return solution[self._charge] - solution[self._discharge] + 1j * solution[self.q]

    def loss_cost(self, price: Floats) -> Terms:
        lost_in, lost_out = (
            1 - self._battery.charge_efficiency,
            1 / self._battery.discharge_efficiency - 1,
        )
        return [
            (self._charge, lost_in * price[:, None]),
            (self._discharge, lost_out * price[:, None]),
        ]

    def gap(self, solution: ModelSolution) -> Floats:
        """Per step, the power that is shed by charging and discharging at once."""
        return self.shed_share * np.minimum(solution[self._charge], solution[self._discharge]).sum(
            axis=1
        )

    def gap_bound(self, weight: Floats, near: ModelSolution | None) -> Terms:
        """A price on going against the net direction at `near`, or else on discharging."""
        is_charging = (
            np.array(True) if near is None else near[self._charge] >= near[self._discharge]
        )
        price = self.shed_share * weight[:, None]
        return [(self._charge, price * ~is_charging), (self._discharge, price * is_charging)]

    @property
    def shed_share(self) -> float:
        """The power that is lost for each unit that is charged and discharged at once."""
        return 1 / (self._battery.charge_efficiency * self._battery.discharge_efficiency) - 1
