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


def baseline_seconds(study: Study) -> float:
    """The median time of a few days spread over the horizon, times the number of days."""
    days, seconds = whole_days(study.main_case), []
    for steps in days[np.linspace(0, len(days) - 1, SAMPLE_DAYS).astype(int)]:
        hourly = (
            study.main_case.demand.at(steps)
            .reshape(24, -1, study.main_case.grid.node_count)
            .mean(axis=1)
        )
        start = time.perf_counter()
        _one_day(study.main_case.grid, hourly).solve(solver="CLARABEL")
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)) * len(days)


def _one_day(grid: Grid, demand: Complexes) -> cp.Problem:
    branches, free = grid.branches, grid.non_slack
    nodes = sp.eye_array(grid.node_count, format="csr")
    leaves, enters = nodes[branches.ends[:, 0]], nodes[branches.ends[:, 1]]
    resistance, reactance = (
        sp.diags_array(part) for part in (branches.impedance_pu.real, branches.impedance_pu.imag)
    )
    flow_p, flow_q, current_squared = (cp.Variable((24, len(branches.ends))) for _ in range(3))
    voltage_squared = cp.Variable(demand.shape)
    charge, discharge, energy = (cp.Variable((24, len(free)), nonneg=True) for _ in range(3))
    reactive, rating, capacity = (
        cp.Variable(charge.shape),
        cp.Variable((1, len(free))),
        cp.Variable((1, len(free))),
    )

    arriving_p = (flow_p - current_squared @ resistance) @ enters - flow_p @ leaves - demand.real
    arriving_q = (flow_q - current_squared @ reactance) @ enters - flow_q @ leaves - demand.imag
    sending = voltage_squared @ leaves.T
    drop = 2 * (flow_p @ resistance + flow_q @ reactance) - current_squared @ (
        resistance**2 + reactance**2
    )
    limits, every_hour = grid.limits, np.ones((24, 1))
    highest, lowest = (
        limits.bound[limits.of_kind[kind]] for kind in ("overvoltage", "undervoltage")
    )
    constraints = [
        arriving_p[:, free] == charge - discharge,
        arriving_q[:, free] == reactive,
        voltage_squared @ enters.T == sending - drop,
        cone(current_squared + sending, 2 * flow_p, 2 * flow_q, current_squared - sending),
        voltage_squared[:, grid.slack] == every_hour * np.abs(grid.slack_voltage_pu) ** 2,
        voltage_squared[:, free] <= highest.min() ** 2,
        voltage_squared[:, free] >= lowest.max() ** 2,
        current_squared <= every_hour * np.minimum(branches.max_current_pu.min(axis=1), 1e3) ** 2,
        energy == energy[np.arange(-1, 23)] + 0.955 * charge - discharge / 0.955,
        energy <= every_hour @ capacity,
        rating <= capacity,
        cone(every_hour @ rating, charge + discharge, reactive),
    ]
    daily_cost = (
        70 * cp.sum(capacity) + 80 * cp.sum(rating) - 80 * cp.sum(arriving_p[:, grid.slack])
    )
    return cp.Problem(cp.Minimize(daily_cost), constraints)


def cone(bound: cp.Expression, *parts: cp.Expression) -> cp.Constraint:
    return cp.SOC(cp.vec(bound, order="C"), cp.vstack([cp.vec(part, order="C") for part in parts]))
