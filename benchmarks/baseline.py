"""The yardstick for speed: the plain branch-flow SOCP for each hourly day.

It has a battery at every bus, and only stands for the work that such a model takes.
Its plans do not hold in AC.
"""

from __future__ import annotations

import time

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Complexes
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.scenarios.days import whole_days
from pp_storage_planning.study.study import Study

SAMPLE_DAYS = 7
HOURS = 24
EFFICIENCY = 0.955  # one way
COST_PER_MWH_DAY = 70
COST_PER_MVA_DAY = 80
PRICE_PER_MWH = 80
UNRATED_CURRENT_PU = 1e3


def baseline_seconds(study: Study) -> float:
    """The median time of a few days spread over the horizon, times the number of days."""
    case = study.main_case
    days = whole_days(case)  # day by step
    sample = np.linspace(0, len(days) - 1, SAMPLE_DAYS).astype(int)
    seconds = []
    for steps in days[sample]:
        demand_mva = case.demand.at(steps)
        hourly_mva = demand_mva.reshape(HOURS, -1, case.grid.node_count).mean(axis=1)
        seconds.append(day_seconds(case.grid, hourly_mva))
    return float(np.median(seconds)) * len(days)


def day_seconds(grid: Grid, demand_mva: Complexes) -> float:
    """The time to build and solve one day, whose demand is hour by node."""
    start = time.perf_counter()
    _one_day(grid, demand_mva).solve(solver="CLARABEL")
    return time.perf_counter() - start


def _one_day(grid: Grid, demand_mva: Complexes) -> cp.Problem:
    """The demand is hour by node."""
    branches = grid.branches
    sites = grid.non_slack
    identity = sp.eye_array(grid.node_count, format="csr")
    leaves = identity[branches.ends[:, 0]]  # branch by node
    enters = identity[branches.ends[:, 1]]
    resistance = sp.diags_array(branches.impedance_pu.real)
    reactance = sp.diags_array(branches.impedance_pu.imag)

    hour_by_branch = (HOURS, len(branches.ends))
    flow_p = cp.Variable(hour_by_branch)
    flow_q = cp.Variable(hour_by_branch)
    current_squared = cp.Variable(hour_by_branch)
    voltage_squared = cp.Variable(demand_mva.shape)

    hour_by_site = (HOURS, len(sites))
    charge_mw = cp.Variable(hour_by_site, nonneg=True)
    discharge_mw = cp.Variable(hour_by_site, nonneg=True)
    energy_mwh = cp.Variable(hour_by_site, nonneg=True)
    q_mvar = cp.Variable(hour_by_site)
    sn_mva = cp.Variable((1, len(sites)))
    max_e_mwh = cp.Variable((1, len(sites)))

    received_p = flow_p - current_squared @ resistance
    received_q = flow_q - current_squared @ reactance
    surplus_mw = received_p @ enters - flow_p @ leaves - demand_mva.real
    surplus_mvar = received_q @ enters - flow_q @ leaves - demand_mva.imag
    sending = voltage_squared @ leaves.T
    linear_drop = 2 * (flow_p @ resistance + flow_q @ reactance)
    drop = linear_drop - current_squared @ (resistance**2 + reactance**2)

    limits = grid.limits
    max_vm_pu = limits.bound[limits.of_kind["overvoltage"]].min()
    min_vm_pu = limits.bound[limits.of_kind["undervoltage"]].max()
    max_current_pu = np.minimum(branches.max_current_pu.min(axis=1), UNRATED_CURRENT_PU)
    every_hour = np.ones((HOURS, 1))
    energy_before_mwh = energy_mwh[np.arange(-1, HOURS - 1)]
    constraints = [
        surplus_mw[:, sites] == charge_mw - discharge_mw,
        surplus_mvar[:, sites] == q_mvar,
        voltage_squared @ enters.T == sending - drop,
        cone(current_squared + sending, 2 * flow_p, 2 * flow_q, current_squared - sending),
        voltage_squared[:, grid.slack_nodes] == every_hour * np.abs(grid.slack_voltage_pu) ** 2,
        voltage_squared[:, sites] <= max_vm_pu**2,
        voltage_squared[:, sites] >= min_vm_pu**2,
        current_squared <= every_hour * max_current_pu**2,
        energy_mwh == energy_before_mwh + EFFICIENCY * charge_mw - discharge_mw / EFFICIENCY,
        energy_mwh <= every_hour @ max_e_mwh,
        sn_mva <= max_e_mwh,
        cone(every_hour @ sn_mva, charge_mw + discharge_mw, q_mvar),
    ]
    battery_cost = COST_PER_MWH_DAY * cp.sum(max_e_mwh) + COST_PER_MVA_DAY * cp.sum(sn_mva)
    energy_cost = -PRICE_PER_MWH * cp.sum(surplus_mw[:, grid.slack_nodes])
    return cp.Problem(cp.Minimize(battery_cost + energy_cost), constraints)


def cone(bound: cp.Expression, *parts: cp.Expression) -> cp.Constraint:
    return cp.SOC(cp.vec(bound, order="C"), cp.vstack([cp.vec(part, order="C") for part in parts]))
