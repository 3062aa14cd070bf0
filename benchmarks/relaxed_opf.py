"""Prints the tables on `relaxed_opf`: its gap to `runopp`, and its speed against the baseline.

The second needs the simbench extra.
"""

from __future__ import annotations

import argparse
import logging
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import simbench
from baseline import day_seconds
from tables import Rows, print_table

import pp_storage_planning as psp
from pp_storage_planning.grid.convert import convert
from pp_storage_planning.grid.demand import Demand, Profiles

FORMULATIONS = ("socp", "augmented", "sdp", "linear")
MV_GRID = "1-MV-rural--2-sw"
FIRST_DAYS = (30, 150, 270)  # of the weeks that are timed
FEEDER_ENDS = [15, 47, 68, 96]


def feeder_with_pv() -> pp.pandapowerNet:
    """The 33 buses with more PV than their voltage limit takes. It may be curtailed."""
    net = pn.case33bw()
    net.bus.loc[1:, "max_vm_pu"] = 1.05
    net.ext_grid["min_p_mw"] = -10.0
    limits = {"min_p_mw": 0.0, "max_p_mw": 4.0, "min_q_mvar": 0.0, "max_q_mvar": 0.0}
    sgens = pp.create_sgens(net, [17, 32], 0.0, controllable=True, **limits)
    pp.create_poly_costs(net, sgens, "sgen", 3)  # the import costs 20
    return net


def cigre_with_ders() -> pp.pandapowerNet:
    """CIGRE's medium-voltage grid, whose wind and PV may be curtailed and give reactive power."""
    net = pn.create_cigre_network_mv(with_der="pv_wind")
    net.bus[["min_vm_pu", "max_vm_pu"]] = [0.9, 1.1]
    net.line["max_loading_percent"] = 100.0
    net.trafo["max_loading_percent"] = 100.0
    p_mw = net.sgen.p_mw
    net.sgen = net.sgen.assign(
        controllable=True, min_p_mw=0.0, max_p_mw=p_mw, min_q_mvar=-p_mw / 3, max_q_mvar=p_mw / 3
    )
    pp.create_poly_cost(net, 0, "ext_grid", 80)
    return net


NETS: dict[str, Callable[[], pp.pandapowerNet]] = {
    "`case33bw`": pn.case33bw,
    "`case33bw` with too much PV": feeder_with_pv,
    "CIGRE MV with wind and PV": cigre_with_ders,
    "`case9`": pn.case9,
    "`case14`": pn.case14,
    "`case30`": pn.case30,
    "`case39`": pn.case39,
    "`case118`": pn.case118,
}


def timed(net: pp.pandapowerNet, profiles: Profiles | None = None, **options: Any) -> tuple:
    """The solution, and the seconds from the input checks to the AC check."""
    start = time.perf_counter()
    solution = psp.relaxed_opf(net, profiles, **options).solve()
    return solution, time.perf_counter() - start


def gaps() -> Rows:
    yield ["Net", "`runopp`", *(f'`"{name}"`' for name in FORMULATIONS)]
    for name, make in NETS.items():
        net = make()
        start = time.perf_counter()
        pp.runopp(net, numba=False, init="pf")
        cells = [f"{net.res_cost:,.1f}; {time.perf_counter() - start:.1f} s"]
        cells += [_gap_cell(make(), formulation, net.res_cost) for formulation in FORMULATIONS]
        yield [name, *cells]


def _gap_cell(net: pp.pandapowerNet, formulation: str, runopp_cost: float) -> str:
    try:
        solution, seconds = timed(net, formulation=formulation)
    except psp.InputError:
        return "refused"
    except psp.PlanningError:
        return "infeasible"
    gap_percent = 100 * (runopp_cost - solution.cost) / abs(runopp_cost)
    exactness = "exact" if solution.is_exact else "not exact"
    return f"{gap_percent:z.3f} %, {exactness}; {seconds:.1f} s"


def speed() -> Rows:
    yield ["New batteries", "A day", "Day / baseline", "A week", "Week / day"]
    net = simbench.get_simbench_net(MV_GRID)
    year = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    grid = convert(net, psp.Limits())
    variants: dict[str, dict[str, Any]] = {
        "None, with voltages of up to 1.1 pu": {"limits": psp.Limits(max_vm_pu=1.1)},
        "At four buses": {"new_storage": psp.Siting(buses=FEEDER_ENDS)},
        "At every bus, as in the baseline": {"new_storage": psp.Siting()},
    }
    days = [_hourly(year, first + day, 1) for first in FIRST_DAYS for day in range(7)]
    weeks = [_hourly(year, first, 7) for first in FIRST_DAYS]
    baseline_times = []
    day_times: dict[str, list[float]] = {name: [] for name in variants}
    for day in days:  # all in turn, so that a slow spell of the machine meets each alike
        baseline_times.append(day_seconds(grid, Demand(net, grid, day).at(np.arange(24))))
        for name, options in variants.items():
            day_times[name].append(timed(net, day, step_hours=1, **options)[1])
    for name, options in variants.items():
        day_s = np.mean(day_times[name])
        week_s = np.mean([timed(net, week, step_hours=1, **options)[1] for week in weeks])
        day_cells = [f"{day_s:.2f} s", f"{day_s / np.mean(baseline_times):.2f}×"]
        yield [name, *day_cells, f"{week_s:.1f} s", f"{week_s / day_s:.1f}×"]


def _hourly(year: Profiles, first_day: int, day_count: int) -> Profiles:
    """The hourly means of some days of quarter hours."""
    steps = np.arange(96 * first_day, 96 * (first_day + day_count))
    hours = (steps - steps[0]) // 4
    return {key: each.iloc[steps].groupby(hours).mean() for key, each in year.items() if each.size}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    tables = {"gaps": gaps(), "speed": speed()}
    parser.add_argument("--only", choices=tables, help="print one table")
    only = parser.parse_args().only
    warnings.simplefilter("ignore", psp.PlanningWarning)
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    timed(pn.case9(), formulation="sdp")  # the first run also pays for imports and caches
    for name, rows in tables.items():
        if only in (None, name):
            print_table(rows)


if __name__ == "__main__":
    main()
