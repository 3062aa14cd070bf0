"""The findings of the daily_socp paper on its 69-bus feeder, and the speed against a plain loop.

Needs the benchmarks extra.
"""

from __future__ import annotations

import argparse
import time
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
from feeder69 import NO_DISCOUNT, feeder, paper_battery
from matpower_cases import hourly_year
from plain_day import solve_plain_day

import pp_storage_planning as psp
from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.grid.demand import Profiles
from pp_storage_planning.methods.daily_socp.daily_inputs import DailyInputs
from pp_storage_planning.methods.daily_socp.sizing_pass import SizingPass
from pp_storage_planning.progress import Progress
from pp_storage_planning.solving.exactness import EXACT_GAP_PU
from pp_storage_planning.solving.parallel import single_threaded_blas
from pp_storage_planning.study.preparation import prepare
from pp_storage_planning.study.request import Request

PAPER_COST = 85  # per MWh and day


def speed(net: pp.pandapowerNet, profiles: Profiles, prices: Floats) -> None:
    """Time the first pass against a plain loop over the days, and compare their objectives."""
    battery = paper_battery(PAPER_COST)

    start = time.perf_counter()
    with single_threaded_blas():
        request = Request.of(
            net=net, profiles=profiles, prices=prices, battery=battery, economics=NO_DISCOUNT
        )
        inputs = DailyInputs.of(prepare(request), psp.methods.DailySocp())
        days = SizingPass.at_every_candidate(inputs).run(range(len(inputs.days)), Progress())
    method_seconds = time.perf_counter() - start

    start = time.perf_counter()
    plain_days = []
    for hours in hours_by_day(prices):
        day_profiles = {key: frame.iloc[hours] for key, frame in profiles.items()}
        plain_days.append(solve_plain_day(net, day_profiles, prices[hours], battery))
    plain_seconds = time.perf_counter() - start

    objectives = np.array([day.objective for day in days])
    plain_objectives = np.array([day.objective for day in plain_days])
    difference = objectives / plain_objectives - 1
    is_exact = np.array([day.gap_mva for day in plain_days]) <= EXACT_GAP_PU * inputs.base_mva
    print(
        f"{len(days)} days: {method_seconds:.0f} s against {plain_seconds:.0f} s for the plain "
        f"loop, a ratio of {method_seconds / plain_seconds:.2f}"
    )
    print(
        f"The loop is exact on {is_exact.sum()}; "
        f"objectives differ there by {abs(difference[is_exact]).max():.0e}"
    )
    print(f"On the others it is up to {difference[~is_exact].max(initial=0):.1%} too low")
    print(pd.Series([day.status for day in days]).value_counts().to_dict(), flush=True)


def findings(net: pp.pandapowerNet, profiles: Profiles, prices: Floats) -> None:
    """Repeat the paper's studies of the battery's cost and of the amount of PV, and its Table 1."""
    options = {
        "prices": prices,
        "economics": NO_DISCOUNT,
        "battery": paper_battery(PAPER_COST),
        "siting": psp.Siting(max_sites=10),
        "method": psp.methods.DailySocp(all_days=True),
        "progress": False,
    }

    def sweep_costs(costs_per_mwh_day: list[float], **changes: object) -> pd.DataFrame:
        costs_per_kwh = [paper_battery(cost).cost_per_kwh for cost in costs_per_mwh_day]
        sweep = psp.sweep(net, profiles, "battery.cost_per_kwh", costs_per_kwh, **options | changes)
        return sweep.table.set_axis(pd.Index(costs_per_mwh_day, name="per MWh and day"))

    for_losses = psp.methods.DailySocp(objective="losses", all_days=True)
    print(sweep_costs([137.6, 678.6], method=for_losses).round(2), flush=True)
    print(sweep_costs([55, 70, 95, 137.6]).round(2), flush=True)
    print(psp.sweep(net, profiles, "pv", [0.5, 1.5], **options), flush=True)

    start = time.perf_counter()
    plan = psp.plan(net, profiles, write_back=False, **options)
    seconds = time.perf_counter() - start
    print(plan)
    print(plan.details["year"].round(2))
    print(f"The whole plan took {seconds:.0f} s")


def hours_by_day(prices: Floats) -> Ints:
    """Return the positions of hourly prices, day by hour."""
    return np.arange(len(prices)).reshape(-1, 24)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("speed", "findings"))
    parser.add_argument("--every", type=int, default=1, metavar="N", help="use only every Nth day")
    arguments = parser.parse_args()

    net = feeder()
    year_profiles, year_prices = hourly_year(net)
    hours = hours_by_day(year_prices)[:: arguments.every].ravel()
    stamps = year_profiles["load", "p_mw"].index[: len(hours)]  # without gaps between the days
    profiles = {key: frame.iloc[hours].set_axis(stamps) for key, frame in year_profiles.items()}

    pd.set_option("display.width", 120, "display.max_columns", None)
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    part = speed if arguments.part == "speed" else findings
    part(net, profiles, year_prices[hours])


if __name__ == "__main__":
    main()
