"""The battery of `storage` in CVXPY, for one cycle that ends where it began.

These are (11) to (16) in the `daily_socp` paper, (6) in `benders`, and (4), (5), (7) and (17) in
`clustering_sdp`. For each site and each step t of length Δt,

    E_t = E_t−1 + Δt (η_c c_t − d_t / η_d)      in `stored_energy`
    0 <= E_t <= usable share × C
    (c_t + d_t)² + q_t² <= S²                   or q_t = 0 and c_t + d_t <= S
    c_t >= 0,   d_t >= 0
    shortest duration × S <= C <= longest duration × S
    24 mean(d) / η_d <= cycles per day × C      if the battery has such a limit

    Symbol     Name                                      Axes
    c, d       charge_pu, discharge_pu                   step by site
    c − d, q   p_pu, q_pu; positive when drawn           step by site
    E          energy_pu, above the lowest charge        step by site, at the end of the step
    S, C       rating_pu, capacity_pu                    by site
    η_c, η_d   charge_efficiency, discharge_efficiency   of the `Battery`

Powers are per unit of the model's base power, and energies are in hours of that power.

A standby draw β S adds to the power. The rating then bounds c + |d − β S| in place of c + d.
"""

from __future__ import annotations

import cvxpy as cp
import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats
from pp_storage_planning.formulations.edge_cones import cones
from pp_storage_planning.formulations.storage import (
    HOURS_PER_DAY,
    aged_share,
    duration_range_hours,
    usable_share,
)
from pp_storage_planning.formulations.stored_energy import StoredEnergy
from pp_storage_planning.options import Battery, Siting
from pp_storage_planning.solving.models import ModelSolution, Terms


class DailyBatteries(StoredEnergy):
    """The variables and constraints of a battery of free size at each site."""

    def __init__(
        self,
        battery: Battery,
        step_count: int,
        site_count: int,
        step_hours: float,
        standby_share: float = 0.0,
    ) -> None:
        super().__init__(
            step_count,
            step_hours,
            charge_efficiency=np.full(site_count, battery.charge_efficiency, float),
            discharge_efficiency=np.full(site_count, battery.discharge_efficiency, float),
        )
        self._battery = battery
        self._step_count = step_count
        self.rating_pu = cp.Variable(site_count)
        self.capacity_pu = cp.Variable(site_count)
        self.q_pu = cp.Variable((step_count, site_count))

        self._throughput_pu = self.charge_pu + self.discharge_pu
        standby_constraints = self._add_standby(standby_share) if standby_share else []
        self.constraints = [
            *self.direction_constraints,
            *self._energy_limits(),
            self.balance,
            *self._rating_constraints(),
            *self._duration_constraints(),
            *self._cycle_constraints(),
            *standby_constraints,
        ]

    def size_bounds(self, siting: Siting, base_mva: float) -> list[cp.Constraint]:
        """Return the constraints for the largest size that `siting` allows at one site."""
        bounds = []
        if siting.max_sn_mva is not None:
            bounds.append(self.rating_pu <= siting.max_sn_mva / base_mva)
        if siting.max_e_mwh is not None:
            bounds.append(self.capacity_pu <= siting.max_e_mwh / base_mva)
        return bounds

    def fixed_values(
        self, has_battery: Bools, *, start_empty: bool = False, without_q: bool = False
    ) -> Terms:
        """Return the values to fix so that only some sites have a battery. NaN leaves one free."""
        zero_elsewhere = np.where(has_battery, np.nan, 0)  # by site
        energy_pu = np.tile(zero_elsewhere, (self._step_count, 1))
        if start_empty:
            energy_pu[-1] = 0  # the end of the cycle is its start
        has_reactive_power = self._battery.reactive_power and not without_q
        return [
            (self.rating_pu, zero_elsewhere),
            (self.capacity_pu, zero_elsewhere),
            (self.charge_pu, zero_elsewhere),
            (self.discharge_pu, zero_elsewhere),
            (self.energy_pu, energy_pu),
            (self.q_pu, zero_elsewhere if has_reactive_power else 0),
        ]

    def solved_power_pu(self, solution: ModelSolution) -> Complexes:
        """Return the complex power that the batteries draw, per unit, step by site."""
        p_pu = solution[self.charge_pu] - solution[self.discharge_pu]
        return p_pu + 1j * solution[self.q_pu]

    def loss_cost(self, price: Floats) -> Terms:
        """Return the cost of the conversion losses, at a `price` per unit by step."""
        loss_per_charge = 1 - self._battery.charge_efficiency
        loss_per_discharge = 1 / self._battery.discharge_efficiency - 1
        return [
            (self.charge_pu, loss_per_charge * price[:, None]),
            (self.discharge_pu, loss_per_discharge * price[:, None]),
        ]

    def _add_standby(self, standby_share: float) -> list[cp.Constraint]:
        """Add the standby draw to the powers, and return what then bounds the throughput."""
        standby_pu = standby_share * self._at_every_step(self.rating_pu)
        self.p_pu += standby_pu
        self.lossless_p_pu += standby_pu
        self._throughput_pu = cp.Variable(self.p_pu.shape)
        return [self._throughput_pu >= self.charge_pu + cp.abs(self.discharge_pu - standby_pu)]

    def _energy_limits(self) -> list[cp.Constraint]:
        usable_energy_pu = usable_share(self._battery) * self._at_every_step(self.capacity_pu)
        return [self.energy_pu >= 0, self.energy_pu <= usable_energy_pu]

    def _rating_constraints(self) -> list[cp.Constraint]:
        rating_pu = self._at_every_step(self.rating_pu)
        if self._battery.reactive_power:
            return [cones(rating_pu, self._throughput_pu, self.q_pu)]
        return [self._throughput_pu <= rating_pu, self.q_pu == 0]

    def _duration_constraints(self) -> list[cp.Constraint]:
        shortest_hours, longest_hours = duration_range_hours(self._battery)
        if shortest_hours == longest_hours:
            return [self.capacity_pu == shortest_hours * self.rating_pu]
        return [
            self.capacity_pu >= shortest_hours * self.rating_pu,
            self.capacity_pu <= longest_hours * self.rating_pu,
        ]

    def _cycle_constraints(self) -> list[cp.Constraint]:
        battery = self._battery
        if battery.max_cycles_per_day is None:
            return []
        delivered_per_day = HOURS_PER_DAY * cp.sum(self.discharge_pu, axis=0) / self._step_count
        withdrawn_per_day = delivered_per_day / battery.discharge_efficiency
        allowed_per_day = battery.max_cycles_per_day * aged_share(battery)
        return [withdrawn_per_day <= allowed_per_day * self.capacity_pu]

    def _at_every_step(self, by_site: cp.Variable) -> cp.Expression:
        """Return a variable by site as an expression that is step by site."""
        row = cp.reshape(by_site, (1, by_site.size), order="C")
        return np.ones((self._step_count, 1)) @ row
