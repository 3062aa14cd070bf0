"""benders on the 70-bus feeder of Das, set up like the paper's second case.

It needs the benchmarks extra. The paper's profiles, ratings, PV sites and switches are not
published. An argument sets the time limit in seconds.
"""

from __future__ import annotations

import sys
import time

import numpy as np
import pandapower as pp
import pandas as pd
from matpower_cases import hourly_year, matpower_feeder

import pp_storage_planning as psp

LOAD_MW = 1.3
PV_MW = 1.2
PV_SYSTEM_COUNT = 12
CANDIDATE_BUSES = (
    *(4, 5, 7, 8, 12, 14, 17, 27, 29, 20, 62, 65, 55, 54),
    *(51, 59, 44, 42, 28, 32, 33, 30, 31, 35, 34, 47, 50, 69),
)
SECTIONALISERS = ((35, 47), (40, 44), (62, 63), (62, 65))  # closed lines that may be opened
TRUNK_DEPTH = 3  # a trunk line is within so many lines of a slack
TRUNK_RATING_A = 20.0
OTHER_RATING_A = 14.0
DEFAULT_TIME_LIMIT_S = 1800
BATTERY = psp.Battery(cost_per_kwh=300, cost_per_kva=100, cost_per_site=20_000, lifetime_years=20)


def feeder() -> pp.pandapowerNet:
    """Return the feeder with the paper's load and PV, and with ratings that it violates."""
    net = matpower_feeder("case70da")
    net.load[["p_mw", "q_mvar"]] *= LOAD_MW / net.load.p_mw.sum()
    buses = np.random.default_rng(0).choice(net.load.bus, PV_SYSTEM_COUNT, replace=False)
    pp.create_sgens(net, buses, PV_MW / PV_SYSTEM_COUNT, type="PV")
    depth = pd.concat(
        pp.topology.calc_distance_to_bus(net, bus, weight=None) for bus in net.ext_grid.bus
    )
    is_trunk = (depth[net.line.to_bus].to_numpy() <= TRUNK_DEPTH) & net.line.in_service
    net.line["max_i_ka"] = np.where(is_trunk, TRUNK_RATING_A, OTHER_RATING_A) / 1e3
    return net


def print_time_to_gap(iterations: pd.DataFrame, gap: float) -> None:
    seconds = iterations.seconds[iterations.gap <= gap]
    if len(seconds):
        print(f"{gap:.1%}: {seconds.iloc[0]:.0f} s, iteration {seconds.index[0]}")
    else:
        print(f"{gap:.1%}: not reached")


def main() -> None:
    net = feeder()
    profiles, prices = hourly_year(net)
    line_ends = pd.MultiIndex.from_frame(net.line[["from_bus", "to_bus"]])
    is_switchable = line_ends.isin(SECTIONALISERS) | ~net.line.in_service
    method = psp.methods.Benders(
        switching=net.line.index[is_switchable],
        scenarios=psp.Scenarios(count=60),
        congestion_weight=40,
        preferred_min_vm_pu=0.96,
        preferred_max_vm_pu=1.02,
        base_mva=1,
        patience=None,
        time_limit_s=float(sys.argv[1]) if len(sys.argv) > 1 else DEFAULT_TIME_LIMIT_S,
    )
    start = time.perf_counter()
    plan = psp.plan(
        net,
        profiles,
        prices=prices,
        method=method,
        battery=BATTERY,
        economics=psp.Economics(discount_rate=0.03),
        siting=psp.Siting(buses=CANDIDATE_BUSES),
    )
    print(plan, f"{time.perf_counter() - start:.0f} s in all", sep="\n")
    for name in ("iterations", "objective", "switch_states", "before_after"):
        print(plan.details[name].drop(columns="congested_branches", errors="ignore").to_string())
    for gap in (0.1, 0.01):
        print_time_to_gap(plan.details["iterations"], gap)


if __name__ == "__main__":
    main()
