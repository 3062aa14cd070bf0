"""The 6-bus case of the benders paper, with and without reconfiguration.

As printed it has no power flow. Here the lines have a tenth of the printed impedance, which fits
the paper's voltages, and Table II is read as squared currents, which fits its congestion.
"""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd

import pp_storage_planning as psp

VN_KV = 4.6
SITE_COST = 20_000
# Per unit of 1 MVA, and the same for all lines.
RESISTANCE_PU = 0.02328
REACTANCE_PU = 0.0279
SUSCEPTANCE_PU = 0.02
# Table II, by the buses at the ends of a line.
MAX_CURRENT_SQUARED_PU = {
    (1, 2): 0.1428,
    (1, 3): 0.179,
    (2, 4): 0.1325,
    (3, 5): 0.1687,
    (4, 6): 0.179,
    (5, 6): 0.1366,
}
LOAD_BUSES = [2, 3, 4, 5, 6]
LOAD_KW = np.array([27.73, 27.73, 356.61, 85.58, 362.95])
LOAD_KVAR = np.array([4.44, 4.44, 33.28, 9.99, 29.96])
PV_BUSES = [5, 6]
PV_MW = [0.32894, 0.41118]
TOTAL_PV_KW = 740.12
# Table A.1, with 24 hours for each of the two scenarios. Load and PV are totals in kW.
HOURLY_LOAD = """296 287 287 279 269 287 317 362 441 587 622 633
634 472 430 470 647 785 861 843 567 466 384 336
312 299 293 293 282 281 291 298 312 324 336 343
342 328 335 343 361 386 418 427 405 374 345 319"""
HOURLY_PV = """0 0 0 0 0 0 0 3 9 17 23 26 24 18 10 4 1 0 0 0 0 0 0 0
0 0 0 0 7 56 186 367 528 653 720 740 710 628 494 345 195 68 10 0 0 0 0 0"""
HOURLY_PRICE = """29.10 26.33 24.30 23.45 25.84 33.55 42.43 46.77 47.66 46.51 45.94 43.56
41.61 42.16 42.58 42.98 44.18 45.40 47.72 46.38 44.08 43.19 37.99 33.61
24.41 22.16 19.97 19.94 23.11 28.27 34.41 37.27 37.69 38.02 38.52 36.84
35.53 34.68 34.06 33.47 34.37 35.54 35.49 34.63 34.10 34.46 30.37 26.98"""
BATTERY = psp.Battery(
    cost_per_kwh=200,
    cost_per_kva=40,
    cost_per_site=SITE_COST,
    maintenance_percent_per_year=0,
    lifetime_years=20,
    charge_efficiency=1,
    discharge_efficiency=1,
    min_soc_percent=0,
    min_duration_hours=0,
    max_duration_hours=24,
    max_cycles_per_day=2.7,
)


def six_buses(open_line: tuple[int, int]) -> pp.pandapowerNet:
    """Return the paper's ring, with the line between these two buses out of service."""
    net = pp.create_empty_network()
    pp.create_buses(net, 6, VN_KV, index=range(1, 7), min_vm_pu=0.92, max_vm_pu=1.05)
    pp.create_ext_grid(net, 1)
    base_ohm = VN_KV**2
    for ends, max_current_squared_pu in MAX_CURRENT_SQUARED_PU.items():
        pp.create_line_from_parameters(
            net,
            *ends,
            length_km=1,
            r_ohm_per_km=RESISTANCE_PU * base_ohm,
            x_ohm_per_km=REACTANCE_PU * base_ohm,
            c_nf_per_km=SUSCEPTANCE_PU / base_ohm / (2 * np.pi * net.f_hz) * 1e9,
            max_i_ka=np.sqrt(max_current_squared_pu / 3) / VN_KV,
            name=str(ends),
            in_service=ends != open_line,
        )
    pp.create_loads(net, LOAD_BUSES, p_mw=LOAD_KW / 1e3, q_mvar=LOAD_KVAR / 1e3)
    pp.create_sgens(net, PV_BUSES, p_mw=PV_MW, type="PV")
    return net


def two_scenarios() -> pd.DataFrame:
    """Return the two scenarios as the last day of winter and the first of spring."""
    columns = {
        "load": np.array(HOURLY_LOAD.split(), float) / LOAD_KW.sum(),
        "pv": np.array(HOURLY_PV.split(), float) / TOTAL_PV_KW,
        "price": np.array(HOURLY_PRICE.split(), float),
    }
    return pd.DataFrame(columns, pd.date_range("2023-02-28", periods=48, freq="h"))


def result_row(
    open_line: tuple[int, int], switching: bool | str | list[int], sites: list[int] | None = None
) -> dict[str, object]:
    """Plan one variant, and return its figures. Given `sites` are paid for, used or not."""
    net = six_buses(open_line)
    start = time.perf_counter()
    plan = psp.plan(
        net,
        two_scenarios(),
        method=psp.methods.Benders(switching=switching, base_mva=1, target_gap=1e-5),
        battery=replace(BATTERY, cost_per_site=0) if sites else BATTERY,
        economics=psp.Economics(discount_rate=0),
        siting=psp.Siting(buses=sites),
        progress=False,
    )
    objective = plan.details["objective"].present_value["total"] + SITE_COST * len(sites or ())
    is_closed = plan.details["switch_states"]
    open_by_season = [
        ", ".join(net.line.name[is_closed.index[~is_closed[season]]])
        for season in ("winter", "spring")
    ]
    figures = plan.details["before_after"]
    without_batteries = figures.loc["switched" if "switched" in figures.index else "before"]
    with_batteries = figures.loc["after"]
    return {
        "objective": round(objective),
        "buses": plan.sites.bus.tolist(),
        "kVA": round(1e3 * plan.sites.sn_mva.sum()),
        "kWh": round(1e3 * plan.sites.max_e_mwh.sum()),
        "open": "; ".join(open_by_season) if switching else str(open_line),
        "energy cost": f"{with_batteries.energy_cost / without_batteries.energy_cost - 1:.1%}",
        "congested": f"{without_batteries.congested} to {with_batteries.congested}",
        "iterations": len(plan.details["iterations"]),
        "holds": plan.validation.ok,
        "seconds": round(time.perf_counter() - start),
    }


def main() -> None:
    lines_into_bus_6 = [4, 5]
    rows = {
        "sites 4, 5 and 6": result_row((4, 6), switching=lines_into_bus_6, sites=[4, 5, 6]),
        "sites 4 and 6": result_row((4, 6), switching=lines_into_bus_6, sites=[4, 6]),
        "free, every line switchable": result_row((4, 6), switching="ties"),
        "free, (4, 6) always open": result_row((4, 6), switching=False),
        "free, (5, 6) always open": result_row((5, 6), switching=False),
    }
    print(pd.DataFrame(rows).T.to_string())


if __name__ == "__main__":
    main()
