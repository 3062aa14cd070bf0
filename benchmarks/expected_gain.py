"""expected_gain on the paper's feeder, the 70 buses of Das. Needs the benchmarks extra.

The paper's meter and weather data are not public, so SimBench profiles stand in for them.
"""

from __future__ import annotations

import time
import warnings
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
from matpower_cases import hourly_year, matpower_feeder

import pp_storage_planning as psp

LOAD_MW, LOAD_MVAR, PV_MW, WIND_MW = 4.468, 3.059, 1.0, {21: 0.4, 50: 0.8}
PV_BUSES = [
    3, 4, 6, 8, 10, 13, 17, 19, 20, 22, 23, 30, 31, 32, 33, 35, 36,
    37, 40, 44, 45, 46, 49, 51, 53, 55, 57, 58, 61, 62, 63, 65, 67, 68,
]  # fmt: skip
PAPERS_ERRORS = (3.84e-4, 1.04e-3, 1.45e-3, 9.31e-3, 0.0305)
PAPERS_SECONDS = {9: 1.9, 17: 3.9, 34: 10.2, 68: 28.7}
OPTIONS = {
    "battery": psp.Battery(
        cost_per_kwh=305, cost_per_kva=175, cost_per_site=0, lifetime_years=9, min_soc_percent=25,
        charge_efficiency=0.85, discharge_efficiency=0.85,
    ),
    "economics": psp.Economics(horizon_years=18, inflation_rate=0.01, load_growth_rate=0.05),
    "limits": psp.Limits(min_vm_pu=0.95, max_vm_pu=1.05),
    "write_back": False,
    "progress": False,
}  # fmt: skip
# The substation's 4.5 MW at the loads' power factor. The line's is not printed; this is two years' growth more.
UPSTREAM = {"substation": (5.45, 516_500), "transmission line": (6.0, 3_750_000)}
METHOD = psp.methods.ExpectedGain(
    unit_kva=100,
    unit_kwh=100,
    saifi=1.5,
    upkeep_per_kva_year=15,
    upstream=UPSTREAM,
    voltage_weight=0,
)


def feeder() -> pp.pandapowerNet:
    net = matpower_feeder("case70da")
    net.load[["p_mw", "q_mvar"]] *= [LOAD_MW, LOAD_MVAR] / net.load[["p_mw", "q_mvar"]].sum()
    shares = net.load.groupby("bus").p_mw.sum()[PV_BUSES]
    pp.create_sgens(net, PV_BUSES, PV_MW * shares.to_numpy() / shares.sum(), type="PV")
    pp.create_sgens(net, list(WIND_MW), list(WIND_MW.values()), type="WP")
    return net


def main() -> None:
    warnings.simplefilter(
        "ignore", psp.PlanningWarning
    )  # this method does not build for the limits
    net = feeder()
    profiles, _ = hourly_year(net)
    hour = profiles["load", "p_mw"].index.hour
    options = {**OPTIONS, "prices": np.where((hour >= 8) & (hour < 22), 124.3, 82.9)}
    start = time.perf_counter()
    plan = psp.plan(net, profiles, method=METHOD, **options)
    print(plan.sites, *plan.notes, f"{time.perf_counter() - start:.0f} s in all", sep="\n")
    for name in ("gains", "upgrades", "search"):
        print(plan.details[name].round(3).to_string())
    print(plan.details["linearisation"].assign(paper=PAPERS_ERRORS).to_string())

    # The time of one solve is that for the best weights that build something.
    search, rows = plan.details["search"], {}
    uncapped = search.xs(np.inf, level="most_saved_mw")
    _, peak_weight = uncapped.net_gain[uncapped.sn_mva > 0].idxmax()
    method = replace(METHOD, peak_weight=peak_weight)
    buses = np.random.default_rng(0).permutation(net.bus.index.difference(net.ext_grid.bus))
    for count, papers in PAPERS_SECONDS.items():
        plan = psp.plan(
            net, profiles, method=method, siting=psp.Siting(buses=buses[:count]), **options
        )
        rows[count] = {**plan.details["search"].iloc[0][:"seconds"], "paper": papers}
    print(pd.DataFrame(rows).T.to_string())


if __name__ == "__main__":
    main()
