"""The 6-bus case of the benders paper, with and without reconfiguration.

As printed it has no power flow. Here the lines have a tenth of the printed impedance, which fits the paper's voltages,
and Table II is read as squared currents, which fits its congestion.
"""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd

import pp_storage_planning as psp

KV, SITE_COST = 4.6, 20_000
SQUARED_LIMITS = {
    (1, 2): 0.1428,
    (1, 3): 0.179,
    (2, 4): 0.1325,
    (3, 5): 0.1687,
    (4, 6): 0.179,
    (5, 6): 0.1366,
}
# Table A.1, with one day for each scenario.
LOAD = """296 287 287 279 269 287 317 362 441 587 622 633 634 472 430 470 647 785 861 843 567 466 384 336
312 299 293 293 282 281 291 298 312 324 336 343 342 328 335 343 361 386 418 427 405 374 345 319"""
PV = """0 0 0 0 0 0 0 3 9 17 23 26 24 18 10 4 1 0 0 0 0 0 0 0
0 0 0 0 7 56 186 367 528 653 720 740 710 628 494 345 195 68 10 0 0 0 0 0"""
PRICE = """29.10 26.33 24.30 23.45 25.84 33.55 42.43 46.77 47.66 46.51 45.94 43.56
41.61 42.16 42.58 42.98 44.18 45.40 47.72 46.38 44.08 43.19 37.99 33.61
24.41 22.16 19.97 19.94 23.11 28.27 34.41 37.27 37.69 38.02 38.52 36.84
35.53 34.68 34.06 33.47 34.37 35.54 35.49 34.63 34.10 34.46 30.37 26.98"""
BATTERY = psp.Battery(
    cost_per_kwh=200, cost_per_kva=40, cost_per_site=SITE_COST, maintenance_percent_per_year=0, lifetime_years=20,
    charge_efficiency=1, discharge_efficiency=1, min_soc_percent=0, min_duration_hours=0, max_duration_hours=24,
    max_cycles_per_day=2.7,
)  # fmt: skip


def six_buses(open_line: tuple[int, int]) -> tuple[pp.pandapowerNet, pd.DataFrame]:
    net, ohm = pp.create_empty_network(), KV**2
    pp.create_buses(net, 6, KV, index=range(1, 7), min_vm_pu=0.92, max_vm_pu=1.05)
    pp.create_ext_grid(net, 1)
    for ends, squared in SQUARED_LIMITS.items():
        nanofarad, ka = 0.02 / ohm / (2 * np.pi * net.f_hz) * 1e9, np.sqrt(squared / 3) / KV
        pp.create_line_from_parameters(
            net,
            *ends,
            1,
            0.02328 * ohm,
            0.0279 * ohm,
            nanofarad,
            ka,
            name=str(ends),
            in_service=ends != open_line,
        )
    kw, kvar = np.array([[27.73, 27.73, 356.61, 85.58, 362.95], [4.44, 4.44, 33.28, 9.99, 29.96]])
    pp.create_loads(net, range(2, 7), kw / 1e3, kvar / 1e3)
    pp.create_sgens(net, [5, 6], [0.32894, 0.41118], type="PV")
    load, pv, price = (np.array(text.split(), float) for text in (LOAD, PV, PRICE))
    columns = {"load": load / kw.sum(), "pv": pv / 740.12, "price": price}
    return net, pd.DataFrame(
        columns, pd.date_range("2023-02-28", periods=48, freq="h")
    )  # winter, then spring


def run(
    open_line: tuple[int, int], switching: object, sites: list[int] | None = None
) -> dict[str, object]:
    """Given `sites` are all paid for, whether they are used or not."""
    (net, profiles), start = six_buses(open_line), time.perf_counter()
    plan = psp.plan(
        net,
        profiles,
        method=psp.methods.Benders(switching=switching, base_mva=1, target_gap=1e-5),
        battery=replace(BATTERY, cost_per_site=0) if sites else BATTERY,
        economics=psp.Economics(discount_rate=0),
        siting=psp.Siting(buses=sites),
        progress=False,
    )
    states, figures = plan.details["switch_states"], plan.details["before_after"]
    opened = [
        ", ".join(net.line.name[states.index[~states[season]]]) for season in ("winter", "spring")
    ]
    return {
        "objective": round(
            plan.details["objective"].present_value["total"] + SITE_COST * len(sites or ())
        ),
        "buses": plan.sites.bus.tolist(),
        "kVA": round(1e3 * plan.sites.sn_mva.sum()),
        "kWh": round(1e3 * plan.sites.max_e_mwh.sum()),
        "open": "; ".join(opened) if switching else str(open_line),
        "energy cost": f"{figures.energy_cost['after'] / figures.energy_cost.iloc[-2] - 1:.1%}",
        "congested": f"{figures.congested.iloc[-2]} to {figures.congested['after']}",
        "iterations": len(plan.details["iterations"]),
        "holds": plan.validation.ok,
        "seconds": round(time.perf_counter() - start),
    }


def main() -> None:
    into_bus_6 = [4, 5]
    rows = {
        "sites 4, 5 and 6": run((4, 6), into_bus_6, [4, 5, 6]),
        "sites 4 and 6": run((4, 6), into_bus_6, [4, 6]),
        "free, every line switchable": run((4, 6), "ties"),
        "free, (4, 6) always open": run((4, 6), False),
        "free, (5, 6) always open": run((5, 6), False),
    }
    print(pd.DataFrame(rows).T.to_string())


if __name__ == "__main__":
    main()
