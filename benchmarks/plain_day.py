"""One day of the daily_socp paper as it is printed, built from nothing and solved once.

It shares no code with the package, so it checks the objective as well as the time. It is for
feeders without taps or shunts whose lines all point away from the slack, which is the first bus.

Powers are in MW, which is per unit of 1 MVA. Each variable has a row for each hour.
"""

from __future__ import annotations

from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandapower as pp
import pandas as pd
import scipy.sparse as sp
from baseline import cone

import pp_storage_planning as psp

HOURS = 24
DAYS_PER_YEAR = 365
MIN_VM_PU = 0.9
MAX_VM_PU = 1.1
EVERY_HOUR = np.ones((HOURS, 1))  # repeats a row for each hour


class PlainDay(NamedTuple):
    """The objective (23), and the most power that the relaxation gets rid of in any hour."""

    objective: float
    gap_mva: float


class PlainFlow:
    """The branch flow (5) to (10), with variables that are hour by line and hour by bus."""

    def __init__(self, net: pp.pandapowerNet) -> None:
        lines = net.line
        self._from_buses = incidence(net, lines.from_bus)
        self._to_buses = incidence(net, lines.to_bus)
        impedance_ohm = (lines.r_ohm_per_km + 1j * lines.x_ohm_per_km) * lines.length_km
        self.impedance_pu = impedance_ohm.to_numpy() / net.bus.vn_kv.iloc[0] ** 2
        self._resistance = sp.diags_array(self.impedance_pu.real)
        self._reactance = sp.diags_array(self.impedance_pu.imag)

        self._p_mw = cp.Variable((HOURS, len(lines)))  # at the sending end
        self._q_mvar = cp.Variable((HOURS, len(lines)))
        self.current_squared = cp.Variable((HOURS, len(lines)))
        self._voltage_squared = cp.Variable((HOURS, len(net.bus)))
        self._sending_squared = self._voltage_squared @ self._from_buses.T

    def active_import_mw(self, demand_mw: cp.Expression) -> cp.Expression:
        """Return what each bus needs besides what its lines bring: (5)."""
        arriving_mw = self._p_mw - self.current_squared @ self._resistance
        return demand_mw + self._p_mw @ self._from_buses - arriving_mw @ self._to_buses

    def reactive_import_mvar(self, demand_mvar: cp.Expression) -> cp.Expression:
        """Return the same for reactive power: (6)."""
        arriving_mvar = self._q_mvar - self.current_squared @ self._reactance
        return demand_mvar + self._q_mvar @ self._from_buses - arriving_mvar @ self._to_buses

    def constraints(self) -> list[cp.Constraint]:
        """Return the voltage drops (7), the cones (8) and (9), and the voltage limits (10)."""
        resistance = self._resistance
        reactance = self._reactance
        sending_squared = self._sending_squared
        receiving_squared = (
            sending_squared
            - 2 * (self._p_mw @ resistance + self._q_mvar @ reactance)
            + self.current_squared @ (resistance @ resistance + reactance @ reactance)
        )
        return [
            self._voltage_squared @ self._to_buses.T == receiving_squared,
            cone(
                self.current_squared + sending_squared,
                2 * self._p_mw,
                2 * self._q_mvar,
                self.current_squared - sending_squared,
            ),
            self._voltage_squared[:, 0] == 1,
            self._voltage_squared[:, 1:] >= MIN_VM_PU**2,
            self._voltage_squared[:, 1:] <= MAX_VM_PU**2,
        ]

    def fictitious_losses_mva(self) -> np.ndarray:
        """Return the solution's losses beyond those that its flows cause, by hour."""
        apparent_power_squared = self._p_mw.value**2 + self._q_mvar.value**2
        true_current_squared = apparent_power_squared / self._sending_squared.value
        return (self.current_squared.value - true_current_squared) @ np.abs(self.impedance_pu)


class PlainBatteries:
    """A battery of free size at each site, (11) to (16), with variables that are hour by site."""

    def __init__(self, battery: psp.Battery, site_count: int) -> None:
        self._battery = battery
        self.charge_mw = cp.Variable((HOURS, site_count), nonneg=True)
        self.discharge_mw = cp.Variable((HOURS, site_count), nonneg=True)
        self._energy_mwh = cp.Variable((HOURS, site_count), nonneg=True)
        self._rating_mva = cp.Variable((1, site_count))
        self._capacity_mwh = cp.Variable((1, site_count))

    def constraints(self) -> list[cp.Constraint]:
        battery = self._battery
        stored_mwh = (
            battery.charge_efficiency * self.charge_mw
            - self.discharge_mw / battery.discharge_efficiency
        )
        previous_hour = np.arange(-1, HOURS - 1)
        return [
            self._energy_mwh == self._energy_mwh[previous_hour] + stored_mwh,  # (11), (16)
            self.charge_mw + self.discharge_mw <= EVERY_HOUR @ self._rating_mva,  # (12)
            self._energy_mwh <= EVERY_HOUR @ self._capacity_mwh,  # (13)
            self._capacity_mwh >= battery.min_duration_hours * self._rating_mva,  # (14), (15)
            self._capacity_mwh <= battery.max_duration_hours * self._rating_mva,
        ]

    def daily_cost(self) -> cp.Expression:
        """Return one day's share of the capital: (19) and (20)."""
        battery = self._battery
        capital = 1e3 * cp.sum(
            battery.cost_per_kwh * self._capacity_mwh + battery.cost_per_kva * self._rating_mva
        )
        return capital / DAYS_PER_YEAR / battery.lifetime_years

    def wasted_mw(self) -> np.ndarray:
        """Return what the solution wastes by charging and discharging at once, by hour."""
        round_trip = self._battery.charge_efficiency * self._battery.discharge_efficiency
        simultaneous_mw = np.minimum(self.charge_mw.value, self.discharge_mw.value)
        return simultaneous_mw.sum(axis=1) * (1 / round_trip - 1)


def solve_plain_day(
    net: pp.pandapowerNet,
    profiles: dict[tuple[str, str], pd.DataFrame],
    prices: np.ndarray,
    battery: psp.Battery,
) -> PlainDay:
    """Minimise (23) for 24 hourly profiles and prices, with a battery at each bus but the slack."""
    flow = PlainFlow(net)
    batteries = PlainBatteries(battery, site_count=len(net.bus) - 1)
    available_pv_mw = profiles["sgen", "p_mw"].to_numpy()  # hour by sgen
    pv_mw = cp.Variable(available_pv_mw.shape, nonneg=True)
    pv_mvar = cp.Variable(available_pv_mw.shape)

    load_buses = incidence(net, net.load.bus)
    pv_buses = incidence(net, net.sgen.bus)
    demand_mw = profiles["load", "p_mw"].to_numpy() @ load_buses - pv_mw @ pv_buses
    demand_mvar = profiles["load", "q_mvar"].to_numpy() @ load_buses - pv_mvar @ pv_buses
    import_mw = flow.active_import_mw(demand_mw)  # hour by bus
    import_mvar = flow.reactive_import_mvar(demand_mvar)
    constraints = [
        pv_mw <= available_pv_mw,  # (2)
        cone(EVERY_HOUR * net.sgen.sn_mva.to_numpy(), pv_mw, pv_mvar),  # (3), (4)
        import_mw[:, 1:] == batteries.discharge_mw - batteries.charge_mw,  # (5)
        import_mvar[:, 1:] == 0,  # (6)
        *flow.constraints(),
        *batteries.constraints(),
    ]

    losses_mw = flow.current_squared @ flow.impedance_pu.real
    curtailed_mw = cp.sum(available_pv_mw - pv_mw, axis=1)
    exchange_mw = cp.abs(import_mw[:, 0])
    energy_cost = prices @ (losses_mw + curtailed_mw + exchange_mw)  # (21), (24)
    problem = cp.Problem(cp.Minimize(batteries.daily_cost() + energy_cost), constraints)
    problem.solve(solver="CLARABEL")

    gap_mva = flow.fictitious_losses_mva() + batteries.wasted_mw()  # by hour
    return PlainDay(problem.value, float(gap_mva.max()))


def incidence(net: pp.pandapowerNet, buses: pd.Series) -> sp.csr_array:
    """Return a matrix, element by bus, with a 1 at the bus of each element."""
    identity = sp.eye_array(len(net.bus), format="csr")
    return identity[net.bus.index.get_indexer(buses)]
