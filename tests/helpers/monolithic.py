"""The whole problem of the `benders` paper, for one choice of sites and switch states.

It is written line by line as the paper has it, and shares no code with the package, so that it can
check the decomposition. Everything is per unit of 1 MVA, and arrays are by step.
"""

from dataclasses import dataclass
from typing import NamedTuple

import cvxpy as cp
import networkx as nx
import numpy as np
import pandas as pd
from nets import KV

# The defaults of `Benders`.
BATTERY_RESISTANCE_PU = 0.01
PREFERRED_MIN_VM_PU = 0.97
PREFERRED_MAX_VM_PU = 1.03
CONGESTION_SHARE = 0.8

FREQUENCY_HZ = 50
COST_SCALE = 1e6  # brings the solver's objective close to 1


class SwitchedDay(NamedTuple):
    """One day with its switch state. All days count equally."""

    closed_lines: pd.Index
    demand_mva: pd.DataFrame  # step by bus
    prices: np.ndarray


@dataclass
class _Power:
    """P and Q in the paper's three sets of flows."""

    p: cp.Expression  # the relaxed flows S
    q: cp.Expression
    lossless_p: cp.Expression  # the lossless flows Ŝ
    lossless_q: cp.Expression
    upper_p: cp.Expression  # the upper flows S̄
    upper_q: cp.Expression

    @classmethod
    def drawn(cls, p, q, lossless_p):
        return cls(p=p, q=q, lossless_p=lossless_p, lossless_q=q, upper_p=p, upper_q=q)

    def __add__(self, other):
        return _Power(**{name: value + getattr(other, name) for name, value in vars(self).items()})


class _Voltage(NamedTuple):
    """The squared voltages of a bus."""

    relaxed: cp.Expression  # v
    lossless: cp.Expression  # v̄


def least_total_cost(net, days, sites, battery, *, voltage_weight, congestion_weight):
    """Return the least cost over the battery's life, undiscounted, with batteries at `sites`."""
    rating = {bus: cp.Variable() for bus in sites}
    capacity = {bus: cp.Variable() for bus in sites}
    cost = battery.cost_per_site * len(sites)
    constraints = []
    for bus in sites:
        cost += 1e3 * (battery.cost_per_kva * rating[bus] + battery.cost_per_kwh * capacity[bus])
        constraints += [
            capacity[bus] >= battery.min_duration_hours * rating[bus],
            capacity[bus] <= battery.max_duration_hours * rating[bus],
        ]

    for day in days:
        step_count = len(day.prices)
        drawn = {}
        for bus in net.bus.index:
            demand = day.demand_mva[bus].to_numpy()
            drawn[bus] = _Power.drawn(demand.real, demand.imag, lossless_p=demand.real)
            if bus in sites:
                drawn[bus] += _battery(battery, rating[bus], capacity[bus], step_count, constraints)
        flow = _PowerFlow(net, day.closed_lines, drawn, step_count)
        constraints += flow.constraints

        penalties = voltage_weight * flow.voltage_excess + congestion_weight * flow.current_excess
        daily_cost = 24 / step_count * (day.prices @ flow.import_p + penalties)
        cost += 365 * battery.lifetime_years / len(days) * daily_cost

    problem = cp.Problem(cp.Minimize(cost / COST_SCALE), constraints)
    problem.solve(solver="CLARABEL", canon_backend="SCIPY")
    return COST_SCALE * problem.value


def _battery(battery, rating, capacity, step_count, constraints):
    """Add (6), with the efficiencies, to `constraints`, and return what the battery draws."""
    step_hours = 24 / step_count
    charge, discharge = cp.Variable((2, step_count), nonneg=True)
    energy, q, resistive_loss = cp.Variable((3, step_count))
    p = charge - discharge
    stored = charge * battery.charge_efficiency - discharge / battery.discharge_efficiency
    withdrawn_energy = cp.sum(discharge) * step_hours / battery.discharge_efficiency
    previous_step = np.arange(-1, step_count - 1)
    constraints += [
        energy == energy[previous_step] + step_hours * stored,
        energy >= battery.min_soc_percent / 100 * capacity,
        energy <= capacity,
        cp.norm(cp.vstack([charge + discharge, q]), axis=0) <= rating,
        withdrawn_energy <= battery.max_cycles_per_day * capacity,
        resistive_loss >= BATTERY_RESISTANCE_PU * (cp.square(p) + cp.square(q)),
    ]
    return _Power.drawn(p + resistive_loss, q, lossless_p=stored / battery.charge_efficiency)


class _PowerFlow:
    """(1) to (4) and (13.b) to (13.g). The top of a line is its end towards the slack."""

    def __init__(self, net, closed_lines, drawn, step_count):
        self.constraints = []
        self.voltage_excess = 0  # summed over the buses and steps
        self.current_excess = 0  # summed over the lines and steps
        self._step_count = step_count

        graph = nx.Graph()
        for line in net.line.loc[closed_lines].itertuples():
            graph.add_edge(line.from_bus, line.to_bus, line=line)
        slack = net.ext_grid.bus.iloc[0]
        tree = nx.bfs_tree(graph, slack)

        voltage = {slack: _Voltage(np.ones(step_count), np.ones(step_count))}
        at_top = {}  # by bus: the power that enters the line that feeds it
        for _, bus in tree.edges:
            voltage[bus] = _Voltage(*cp.Variable((2, step_count)))
            at_top[bus] = _Power(*cp.Variable((6, step_count)))

        for parent, bus in tree.edges:
            at_bottom = drawn[bus]
            for child in tree[bus]:
                at_bottom = at_bottom + at_top[child]
            line = graph[parent][bus]["line"]
            self._add_line(line, at_top[bus], at_bottom, voltage[parent], voltage[bus])
            top_current_squared = self._end_current_squared(at_top[bus], voltage[parent].relaxed)
            bottom_current_squared = self._end_current_squared(at_bottom, voltage[bus].relaxed)
            self._add_current_limit(line, cp.maximum(top_current_squared, bottom_current_squared))
            self._add_voltage_limits(net.bus.loc[bus], voltage[bus])
        self.import_p = sum(at_top[child].p for child in tree[slack])

    def _add_line(self, line, top, bottom, top_voltage, bottom_voltage):
        r = line.length_km * line.r_ohm_per_km / KV**2
        x = line.length_km * line.x_ohm_per_km / KV**2
        b = np.pi * FREQUENCY_HZ * 1e-9 * line.length_km * line.c_nf_per_km * KV**2  # at each end
        v_top, lossless_v_top = top_voltage
        v_bottom, lossless_v_bottom = bottom_voltage
        f, upper_f = cp.Variable((2, self._step_count))  # the squared series currents

        # The relaxed flows, (1) and (2).
        series_q = top.q + v_top * b
        self.constraints += [
            top.p == bottom.p + r * f,
            top.q == bottom.q + x * f - (v_top + v_bottom) * b,
            v_bottom == v_top - 2 * (r * top.p + x * series_q) + (r**2 + x**2) * f,
        ]
        self._bound_current(f, v_top, top.p, series_q)

        # The lossless flows, (3.a) and (3.b).
        lossless_series_q = top.lossless_q + lossless_v_top * b
        self.constraints += [
            top.lossless_p == bottom.lossless_p,
            top.lossless_q == bottom.lossless_q - (lossless_v_top + lossless_v_bottom) * b,
            lossless_v_bottom == lossless_v_top - 2 * (r * top.lossless_p + x * lossless_series_q),
        ]

        # The upper flows, (3.c) to (3.e).
        self.constraints += [
            top.upper_p == bottom.upper_p + r * upper_f,
            top.upper_q == bottom.upper_q + x * upper_f - (v_top + v_bottom) * b,
        ]
        self._bound_current(
            upper_f,
            v_bottom,
            self._larger(bottom.lossless_p, bottom.upper_p),
            self._larger(bottom.lossless_q - lossless_v_bottom * b, bottom.upper_q - v_bottom * b),
        )
        self._bound_current(
            upper_f,
            v_top,
            self._larger(top.lossless_p, top.upper_p),
            self._larger(lossless_series_q, top.upper_q + v_top * b),
        )

    def _add_current_limit(self, line, current_squared):
        """Add the limit (4) and the threshold (13.e) to (13.g), for the worse end of the line."""
        max_current_squared = 3 * (line.max_i_ka * KV) ** 2
        self.constraints.append(current_squared <= max_current_squared)
        threshold = CONGESTION_SHARE**2 * max_current_squared
        self.current_excess += cp.sum(cp.pos(current_squared - threshold))

    def _add_voltage_limits(self, bus, voltage):
        """Add the limits (4) and the preferred band (13.b) to (13.d)."""
        self.constraints += [
            voltage.relaxed >= bus.min_vm_pu**2,
            voltage.lossless <= bus.max_vm_pu**2,
        ]
        below_band = PREFERRED_MIN_VM_PU**2 - voltage.relaxed
        above_band = voltage.lossless - PREFERRED_MAX_VM_PU**2
        self.voltage_excess += cp.sum(cp.maximum(0, below_band, above_band))

    def _end_current_squared(self, power, voltage_squared):
        current_squared = cp.Variable(self._step_count)
        p = self._larger(power.lossless_p, power.upper_p)
        q = self._larger(power.lossless_q, power.upper_q)
        self._bound_current(current_squared, voltage_squared, p, q)
        return current_squared

    def _bound_current(self, current_squared, voltage_squared, p, q):
        """Require `current_squared` × `voltage_squared` >= p² + q²."""
        sides = cp.vstack([2 * p, 2 * q, current_squared - voltage_squared])
        self.constraints.append(cp.norm(sides, axis=0) <= current_squared + voltage_squared)

    def _larger(self, first, second):
        """Return a variable that is at least max(|first|, |second|)."""
        bound = cp.Variable(self._step_count)
        self.constraints.append(bound >= cp.maximum(cp.abs(first), cp.abs(second)))
        return bound
