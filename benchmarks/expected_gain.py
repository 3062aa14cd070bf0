"""expected_gain on the paper's feeder, the 70 buses of Das. Needs the benchmarks extra.

The paper's meter and weather data are not public, so SimBench profiles stand in for them.
"""

from __future__ import annotations

import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from matpower_cases import hourly_year, matpower_feeder

import pp_storage_planning as psp

LOAD_MW = 4.468
LOAD_MVAR = 3.059
PV_MW = 1.0
WIND_MW_BY_BUS = {21: 0.4, 50: 0.8}
PV_BUSES = [
    3, 4, 6, 8, 10, 13, 17, 19, 20, 22, 23, 30, 31, 32, 33, 35, 36,
    37, 40, 44, 45, 46, 49, 51, 53, 55, 57, 58, 61, 62, 63, 65, 67, 68,
]  # fmt: skip
PAPERS_ERRORS = {
    "mean_vm_pu": 3.84e-4,
    "mean_va_degree": 1.04e-3,
    "max_vm_pu": 1.45e-3,
    "max_va_degree": 9.31e-3,
    "loss_share": 0.0305,
}
PAPERS_SECONDS = {9: 1.9, 17: 3.9, 34: 10.2, 68: 28.7}  # by the number of candidates
PEAK_PRICE_PER_MWH = 124.3
OFF_PEAK_PRICE_PER_MWH = 82.9
OPTIONS = {
    "battery": psp.Battery(
        cost_per_kwh=305,
        cost_per_kva=175,
        cost_per_site=0,
        lifetime_years=9,
        min_soc_percent=25,
        charge_efficiency=0.85,
        discharge_efficiency=0.85,
    ),
    "economics": psp.Economics(
        horizon_years=18, inflation_rate=0.01, load_growth_rate=0.05, curtailment_cost_per_mwh=0
    ),
    "limits": psp.Limits(min_vm_pu=0.95, max_vm_pu=1.05),
    "write_back": False,
    "progress": False,
}
# The substation's capacity is its 4.5 MW at the loads' power factor. The paper does not give
# that of the line, so it has two years' growth more.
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
    """Return the feeder with the paper's loads, PV and wind turbines."""
    net = matpower_feeder("case70da")
    net.load[["p_mw", "q_mvar"]] *= [LOAD_MW, LOAD_MVAR] / net.load[["p_mw", "q_mvar"]].sum()
    load_mw = net.load.groupby("bus").p_mw.sum()[PV_BUSES]
    pp.create_sgens(net, PV_BUSES, PV_MW * load_mw.to_numpy() / load_mw.sum(), type="PV")
    pp.create_sgens(net, list(WIND_MW_BY_BUS), list(WIND_MW_BY_BUS.values()), type="WP")
    return net


def print_business_case(plan: psp.Plan, seconds: float) -> None:
    """Print the plan and its tables, with the errors of the linearisation beside the paper's."""
    print(plan.sites, *plan.notes, f"{seconds:.0f} s in all", sep="\n")
    for name in ("gains", "upgrades", "search"):
        print(plan.details[name].round(3).to_string())
    print(plan.details["linearisation"].assign(paper=pd.Series(PAPERS_ERRORS)).to_string())


def best_peak_weight(search: pd.DataFrame) -> float:
    """Return the peak weight with the highest net gain among those that build something."""
    uncapped = search.xs(np.inf, level="most_saved_mw")
    _, peak_weight = uncapped.net_gain[uncapped.sn_mva > 0].idxmax()
    return peak_weight


def solve_times(
    net: pp.pandapowerNet, profiles: dict, peak_weight: float, options: dict[str, Any]
) -> pd.DataFrame:
    """Return the result and the time of one solve, for ever more candidates drawn at random."""
    method = replace(METHOD, peak_weight=peak_weight)
    buses = np.random.default_rng(0).permutation(net.bus.index.difference(net.ext_grid.bus))
    rows = {}
    for candidate_count, papers_seconds in PAPERS_SECONDS.items():
        siting = psp.Siting(buses=buses[:candidate_count])
        plan = psp.plan(net, profiles, method=method, siting=siting, **options)
        only_trial = plan.details["search"].iloc[0]
        rows[candidate_count] = {**only_trial[:"seconds"], "paper": papers_seconds}
    return pd.DataFrame(rows).T


def main() -> None:
    # This method does not build for the limits, so its plans may violate them.
    warnings.simplefilter("ignore", psp.PlanningWarning)
    net = feeder()
    profiles, _ = hourly_year(net)
    hour = profiles["load", "p_mw"].index.hour
    is_peak = (hour >= 8) & (hour < 22)
    options = {**OPTIONS, "prices": np.where(is_peak, PEAK_PRICE_PER_MWH, OFF_PEAK_PRICE_PER_MWH)}

    start = time.perf_counter()
    plan = psp.plan(net, profiles, method=METHOD, **options)
    print_business_case(plan, time.perf_counter() - start)

    peak_weight = best_peak_weight(plan.details["search"])
    print(solve_times(net, profiles, peak_weight, options).to_string())


if __name__ == "__main__":
    main()
