"""The findings of the daily_socp paper on its 69-bus feeder, and the speed against a plain loop.

Needs the benchmarks extra.
"""

from __future__ import annotations

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from feeder69 import NO_DISCOUNT, feeder, paper_battery
from matpower_cases import hourly_year
from plain_day import solve_plain_day

import pp_storage_planning as psp
from pp_storage_planning.methods.daily_socp.day import Year
from pp_storage_planning.methods.daily_socp.passes import Pass
from pp_storage_planning.progress import Progress
from pp_storage_planning.solving.exactness import EXACT_GAP_PU
from pp_storage_planning.solving.parallel import single_threaded_blas
from pp_storage_planning.study.preparation import prepare
from pp_storage_planning.study.request import Request

PAPER_COST = 85  # per MWh and day


def speed(net, profiles, prices) -> None:
    battery, start = paper_battery(PAPER_COST), time.perf_counter()
    with single_threaded_blas():
        study = prepare(
            Request.of(
                net=net, profiles=profiles, prices=prices, battery=battery, economics=NO_DISCOUNT
            )
        )
        year = Year.of(study, psp.methods.DailySocp())
        days = Pass(year, study.candidates.index, 1).run(range(len(year.days)), Progress())
    ours, start = time.perf_counter() - start, time.perf_counter()
    plain = [
        solve_plain_day(
            net, {key: frame.iloc[hours] for key, frame in profiles.items()}, prices[hours], battery
        )
        for hours in np.arange(len(prices)).reshape(-1, 24)
    ]
    theirs = time.perf_counter() - start
    objective, gap = np.transpose(plain)
    is_exact, difference = (
        gap <= EXACT_GAP_PU * year.base_mva,
        np.array([day.objective for day in days]) / objective - 1,
    )
    print(
        f"{len(days)} days: {ours:.0f} s against {theirs:.0f} s for the plain loop, a ratio of {ours / theirs:.2f}"
    )
    print(
        f"The loop is exact on {is_exact.sum()}; objectives differ there by {abs(difference[is_exact]).max():.0e}"
    )
    print(f"On the others it is up to {difference[~is_exact].max(initial=0):.1%} too low")
    print(pd.Series([day.status for day in days]).value_counts().to_dict(), flush=True)


def findings(net, profiles, prices) -> None:
    options = {
        "prices": prices,
        "economics": NO_DISCOUNT,
        "battery": paper_battery(PAPER_COST),
        "progress": False,
    }
    options |= {"siting": psp.Siting(max_sites=10), "method": "daily_socp"}

    def by_cost(costs, **changes) -> pd.DataFrame:
        values = [paper_battery(cost).cost_per_kwh for cost in costs]
        table = psp.sweep(net, profiles, "battery.cost_per_kwh", values, **options | changes).table
        return table.set_axis(pd.Index(costs, name="per MWh and day"))

    print(
        by_cost([137.6, 678.6], method=psp.methods.DailySocp(objective="losses")).round(2),
        flush=True,
    )
    print(by_cost([55, 70, 95, 137.6]).round(2), flush=True)
    print(psp.sweep(net, profiles, "pv", [0.5, 1.5], **options), flush=True)
    start = time.perf_counter()
    plan = psp.plan(net, profiles, write_back=False, **options)
    print(
        plan,
        plan.details["year"].round(2),
        f"The whole plan took {time.perf_counter() - start:.0f} s",
        sep="\n",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("speed", "findings"))
    parser.add_argument("--every", type=int, default=1, metavar="N", help="use only every Nth day")
    arguments, net = parser.parse_args(), feeder()
    profiles, prices = hourly_year(net)
    hours = np.arange(len(prices)).reshape(-1, 24)[:: arguments.every].ravel()
    stamps = profiles["load", "p_mw"].index[: len(hours)]
    pd.set_option("display.width", 120, "display.max_columns", None)
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    part = speed if arguments.part == "speed" else findings
    part(
        net,
        {key: frame.iloc[hours].set_axis(stamps) for key, frame in profiles.items()},
        prices[hours],
    )


if __name__ == "__main__":
    main()
