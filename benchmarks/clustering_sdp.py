"""CSA, DS and FB side by side, on the residential feeder of the CIGRE LV benchmark.

Like the case in the clustering_sdp paper, whose grid is not published, it has about 17 buses, four
PV plants and five days in quarter hours, with both over- and undervoltage.

Needs the simbench extra.
"""

from __future__ import annotations

import time
import warnings

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import simbench

import pp_storage_planning as psp

PV_BUSES = ("Bus R11", "Bus R15", "Bus R16", "Bus R18")
PV_MW = 0.1  # at each of them
STEPS_PER_DAY = 96
DAYS = (20, 95, 140, 200, 340)  # of the year
BATTERY = psp.Battery(cost_per_site=8000)  # as in the paper
LIMITS = psp.Limits(min_vm_pu=0.95, max_vm_pu=1.05)


def stressed_feeder() -> tuple[pp.pandapowerNet, pd.DataFrame]:
    """Return the feeder with its PV plants, and factors for load and PV that peak at 1."""
    net = pn.create_cigre_network_lv()
    net.bus["in_service"] = net.bus.name.str.match(r"Bus (0|R)")
    net.load["in_service"] = net.bus.in_service[net.load.bus].to_numpy()
    pp.create_sgens(net, net.bus.index[net.bus.name.isin(PV_BUSES)], PV_MW, type="PV")

    tables = simbench.get_all_simbench_profiles(0)
    year = pd.DataFrame({"load": tables["load"].lv_rural1_pload, "pv": tables["renewables"].PV1})
    steps = STEPS_PER_DAY * np.array(DAYS)[:, None] + np.arange(STEPS_PER_DAY)  # day by step
    factors = year.iloc[steps.ravel()]
    stamps = pd.date_range("2016-01-01", periods=steps.size, freq="15min")
    return net, (factors / factors.max()).set_axis(stamps)


def table_row(net: pp.pandapowerNet, plan: psp.Plan, seconds: float) -> dict[str, object]:
    """Return the figures by which the placements are compared."""
    days = plan.details["days"]
    return {
        "buses": ", ".join(net.bus.name[plan.sites.bus].str.removeprefix("Bus ")),
        "kVA": round(1e3 * plan.sites.sn_mva.sum(), 1),
        "kWh": round(1e3 * plan.sites.max_e_mwh.sum(), 1),
        "mean J in kWh": round(1e3 * days.j.mean(), 2),
        "infeasible days": int((days.status != "feasible").sum()),
        "capital": round(plan.capital),
        "holds": plan.validation.ok,
        "seconds": round(seconds),
    }


def main() -> None:
    net, profiles = stressed_feeder()
    warnings.simplefilter("ignore", psp.PlanningWarning)
    rows = {}
    plans = {}
    for placement in ("csa", "ds", "fb"):
        max_sites = len(plans["csa"].sites) if placement == "fb" else None
        start = time.perf_counter()
        plans[placement] = psp.plan(
            net,
            profiles,
            method=psp.methods.ClusteringSdp(placement=placement),
            battery=BATTERY,
            limits=LIMITS,
            siting=psp.Siting(max_sites=max_sites),
            write_back=False,
            progress=False,
        )
        rows[placement.upper()] = table_row(net, plans[placement], time.perf_counter() - start)

    print(plans["csa"].validation.before)
    print(pd.DataFrame(rows).T.to_string())
    print(plans["csa"].details["sweep"].drop(columns="buses").to_string())
    cheapest = psp.plan(net, profiles, battery=BATTERY, limits=LIMITS, progress=False)
    print(f"least_cost: {len(cheapest.sites)} sites for {cheapest.capital:,.0f}")


if __name__ == "__main__":
    main()
