"""One day of the daily_socp paper as it is printed, built from nothing and solved once.

It shares no code with the package, so it checks the objective as well as the time. For feeders without taps or shunts
whose lines all point away from the slack, which is the first bus.
"""

from __future__ import annotations

import cvxpy as cp
import numpy as np
import pandapower as pp
import pandas as pd
import scipy.sparse as sp
from baseline import cone

import pp_storage_planning as psp


def solve_plain_day(
    net: pp.pandapowerNet,
    profiles: dict[tuple[str, str], pd.DataFrame],
    prices: np.ndarray,
    battery: psp.Battery,
) -> tuple[float, float]:
    """The objective (23), and the most power in MVA that the relaxation gets rid of in any hour."""
    buses = sp.eye_array(len(net.bus), format="csr")
    leaves, enters, loads, plants = (
        buses[net.bus.index.get_indexer(labels)]
        for labels in (net.line.from_bus, net.line.to_bus, net.load.bus, net.sgen.bus)
    )
    impedance = (
        (net.line.r_ohm_per_km + 1j * net.line.x_ohm_per_km) * net.line.length_km
    ).to_numpy()
    impedance = impedance / net.bus.vn_kv.iloc[0] ** 2
    r, x = sp.diags_array(impedance.real), sp.diags_array(impedance.imag)
    sun, every_hour = profiles["sgen", "p_mw"].to_numpy(), np.ones((24, 1))

    p, q, current = (cp.Variable((24, len(net.line))) for _ in range(3))
    voltage = cp.Variable((24, len(net.bus)))
    charge, discharge, energy = (cp.Variable((24, len(net.bus) - 1), nonneg=True) for _ in range(3))
    rating, capacity = cp.Variable((1, len(net.bus) - 1)), cp.Variable((1, len(net.bus) - 1))
    pv_p, pv_q = cp.Variable(sun.shape, nonneg=True), cp.Variable(sun.shape)

    lacking_p = (
        profiles["load", "p_mw"].to_numpy() @ loads
        - pv_p @ plants
        + p @ leaves
        - (p - current @ r) @ enters
    )
    lacking_q = (
        profiles["load", "q_mvar"].to_numpy() @ loads
        - pv_q @ plants
        + q @ leaves
        - (q - current @ x) @ enters
    )
    sending = voltage @ leaves.T
    stored = battery.charge_efficiency * charge - discharge / battery.discharge_efficiency
    constraints = [
        pv_p <= sun,
        cone(every_hour * net.sgen.sn_mva.to_numpy(), pv_p, pv_q),
        lacking_p[:, 1:] == discharge - charge,
        lacking_q[:, 1:] == 0,
        voltage @ enters.T == sending - 2 * (p @ r + q @ x) + current @ (r @ r + x @ x),
        cone(current + sending, 2 * p, 2 * q, current - sending),
        voltage[:, 0] == 1,
        voltage[:, 1:] >= 0.9**2,
        voltage[:, 1:] <= 1.1**2,
        energy == energy[np.arange(-1, 23)] + stored,
        charge + discharge <= every_hour @ rating,
        energy <= every_hour @ capacity,
        capacity >= battery.min_duration_hours * rating,
        capacity <= battery.max_duration_hours * rating,
    ]
    sizes = (
        1e3
        * cp.sum(battery.cost_per_kwh * capacity + battery.cost_per_kva * rating)
        / 365
        / battery.lifetime_years
    )
    priced = current @ impedance.real + cp.sum(sun - pv_p, axis=1) + cp.abs(lacking_p[:, 0])
    problem = cp.Problem(cp.Minimize(sizes + prices @ priced), constraints)
    problem.solve(solver="CLARABEL")
    invented = (current.value - (p.value**2 + q.value**2) / sending.value) @ np.abs(impedance)
    round_trip = battery.charge_efficiency * battery.discharge_efficiency
    shed = np.minimum(charge.value, discharge.value).sum(axis=1) * (1 / round_trip - 1)
    return problem.value, float((invented + shed).max())
