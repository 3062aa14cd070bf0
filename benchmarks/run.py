"""Prints the tables of docs/performance.md. Needs the simbench extra, and Linux for the memory."""

from __future__ import annotations

import argparse
import multiprocessing
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import grids
import numpy as np
import pandas as pd
import simbench
from baseline import baseline_seconds
from pandapower import pandapowerNet
from tables import Rows, print_table

import pp_storage_planning as psp
from pp_storage_planning.methods import BY_NAME
from pp_storage_planning.solving.parallel import single_threaded_blas
from pp_storage_planning.study.preparation import prepare
from pp_storage_planning.study.request import Request

SIMBENCH = ("1-LV-rural1--2-sw", "1-LV-semiurb4--2-sw", "1-MV-rural--2-sw", "1-MV-semiurb--2-sw")
RESULT = ["Sites", "Per year", "Holds", "Gap", "`plan`"]


class Year(NamedTuple):
    """A SimBench grid with its own profiles, perhaps with market prices or more generation."""

    code: str
    has_prices: bool = False
    generation_factor: float = 1.0

    @property
    def name(self) -> str:
        prices = ", market prices" if self.has_prices else ""
        is_scaled = self.generation_factor != 1
        generation = f", {self.generation_factor:g} times the generation" if is_scaled else ""
        return self.code + prices + generation

    def net(self) -> pandapowerNet:
        net = simbench.get_simbench_net(self.code)
        net.sgen["p_mw"] *= self.generation_factor
        return net

    def prices(self) -> np.ndarray | None:
        return grids.market_prices(days=366, steps_per_hour=4) if self.has_prices else None


HARD_YEARS = (
    Year("1-LV-rural1--2-sw", has_prices=True),
    Year("1-MV-rural--2-sw", has_prices=True),
    Year("1-MV-comm--2-sw", generation_factor=1.8),
)


def timed_plan(case: grids.NetWithProfiles, **options: Any) -> tuple[psp.Plan, float]:
    warnings.simplefilter("ignore", psp.PlanningWarning)
    start = time.perf_counter()
    plan = psp.plan(*case, write_back=False, progress=False, **options)
    return plan, time.perf_counter() - start


def median_of_three(case: grids.NetWithProfiles, **options: Any) -> tuple[psp.Plan, float]:
    runs = [timed_plan(case, **options) for _ in range(3)]
    return sorted(runs, key=lambda run: run[1])[1]


def timed(case: grids.NetWithProfiles, **options: Any) -> tuple[list[str], float]:
    """The cells of `RESULT`, and the seconds."""
    plan, seconds = timed_plan(case, **options)
    return result_cells(plan, seconds), seconds


def result_cells(plan: psp.Plan, seconds: float) -> list[str]:
    return [
        str(len(plan.sites)),
        f"{plan.costs['total']:,.0f}",
        "yes" if plan.validation.ok else "no",
        "" if plan.gap is None else f"{plan.gap:.1%}",
        f"{seconds:.1f} s",
    ]


def speed(years: list[Year]) -> Rows:
    yield [
        "Grid",
        "Buses",
        "Steps with a violation",
        *RESULT,
        "Baseline / `plan`",
        "`plan` / floor",
    ]
    for year in years:
        net = year.net()
        study = prepare(Request.of(net=net, profiles=None))
        with single_threaded_blas():
            start = time.perf_counter()
            violated_steps = study.main_case.without_batteries.violated.sum()
            floor = time.perf_counter() - start
        cells, seconds = timed((net, None), prices=year.prices())
        ratios = f"{baseline_seconds(study) / seconds:.0f}×", f"{seconds / floor:.0f}×"
        yield [year.name, str(len(net.bus)), f"{violated_steps:,}", *cells, *ratios]


def methods() -> Rows:
    yield ["Grid", "Method", *RESULT, "Time / `least_cost`"]
    for name, case in (
        ("33 buses, a week", grids.feeder_week()),
        (SIMBENCH[0], (simbench.get_simbench_net(SIMBENCH[0]), None)),
    ):
        ours = None
        for method in BY_NAME:
            cells, seconds = timed(case, method=method)
            ours = ours or seconds
            yield [name, f"`{method}`", *cells, f"{seconds / ours:.1f}×"]


def criteria() -> Rows:
    yield ["Plan", "Cases", *RESULT, "Time ratio"]
    net = simbench.get_simbench_net(SIMBENCH[0])
    profiles = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    other_years = {days: _with_later_weather(profiles, days) for days in range(1, 10)}
    variants: dict[str, tuple[int, dict[str, Any]]] = {
        "One year": (1, {}),
        "`Battery.lfp()`": (1, {"battery": psp.Battery.lfp()}),
        "Margins of 5 %": (3, {"criteria": psp.Criteria.for_investment(foresight=True)}),
        "`Criteria.for_investment()`": (3, {"criteria": psp.Criteria.for_investment()}),
        "Ten weather years": (10, {"criteria": psp.Criteria(other_profiles=other_years)}),
    }
    timed((net, profiles))  # the first run also pays for imports and caches
    one_year = None
    for name, (case_count, options) in variants.items():
        plan, seconds = median_of_three((net, profiles), **options)
        one_year = one_year or seconds
        yield [name, str(case_count), *result_cells(plan, seconds), f"{seconds / one_year:.1f}×"]


def foresight() -> Rows:
    yield [
        "Grid",
        "Per year, with foresight",
        "Without",
        "Capital ratio",
        "Holds",
        "`plan`, with foresight",
        "Without",
        "Time ratio",
    ]
    years = (Year(SIMBENCH[0]), Year(SIMBENCH[2]), *HARD_YEARS[:2])
    cases = {year.name: ((year.net(), None), year.prices()) for year in years}
    cases["33 buses, a week"] = (grids.feeder_week(), None)
    timed(grids.feeder_week())  # the first run also pays for imports and caches
    for name, (case, prices) in cases.items():
        ideal, ideal_seconds = median_of_three(case, prices=prices)
        plan, seconds = median_of_three(case, prices=prices, criteria=psp.Criteria(foresight=False))
        yield [
            name,
            f"{ideal.costs['total']:,.0f}",
            f"{plan.costs['total']:,.0f}",
            f"{plan.capital / ideal.capital:.3f}",
            "yes" if plan.validation.ok else "no",
            f"{ideal_seconds:.1f} s",
            f"{seconds:.1f} s",
            f"{seconds / ideal_seconds:.1f}×",
        ]


def outages() -> Rows:
    yield [
        "Grid",
        "Outages",
        "With violations",
        "That hold",
        "Sites",
        "Per year",
        "`plan`, without outages",
        "With",
        "Time ratio",
    ]
    cases = {
        f"{SIMBENCH[2]}, a year": (Year(SIMBENCH[2]).net(), None),
        "Oberrhein, a week": grids.two_substations_week(),
    }
    timed(grids.feeder_week())  # the first run also pays for imports and caches
    for name, case in cases.items():
        _, intact_seconds = median_of_three(case)
        plan, seconds = timed_plan(case, criteria=psp.Criteria(outages="n-1"))
        yield [
            name,
            str(len(plan.outages)),
            str((plan.outages.steps_broken_before > 0).sum()),
            str(plan.outages.ok.sum()),
            str(len(plan.sites)),
            f"{plan.costs['total']:,.0f}",
            f"{intact_seconds:.1f} s",
            f"{seconds:.1f} s",
            f"{seconds / intact_seconds:.1f}×",
        ]


def comparison() -> Rows:
    yield ["Grid", "`plan`", "First `print`", "Time ratio", "`cheaper`", "Time ratio"]
    cases = {code: (Year(code).net(), None) for code in (SIMBENCH[0], SIMBENCH[2])}
    cases["33 buses, a week"] = grids.feeder_week()
    timed(grids.feeder_week())  # the first run also pays for imports and caches
    for name, case in cases.items():
        plan, plan_seconds = timed_plan(case)
        cells = []
        for first_use in (partial(str, plan), partial(getattr, plan, "cheaper")):
            seconds = _seconds_of(first_use)
            cells += [f"{seconds:.1f} s", f"{seconds / plan_seconds:.1f}×"]
        yield [name, f"{plan_seconds:.1f} s", *cells]


def roadmaps() -> Rows:
    yield ["Grid", "Reinforcement", "Storage", "Best", "Hold", "`plan`", "`roadmap`", "Time ratio"]
    economics = psp.Economics(horizon_years=20, load_growth_rate=0.01, generation_growth_rate=0.01)
    timed(grids.feeder_week())  # the first run also pays for imports and caches
    for code in (SIMBENCH[0], SIMBENCH[2]):
        net = Year(code).net()
        _, plan_seconds = median_of_three((net, None))
        start = time.perf_counter()
        table = psp.roadmap(net, economics=economics, progress=False).table
        seconds = time.perf_counter() - start
        yield [
            code,
            *(f"{cost:,.0f}" for cost in table.present_cost),
            "yes" if table.ok.all() else "no",
            f"{plan_seconds:.1f} s",
            f"{seconds:.1f} s",
            f"{seconds / plan_seconds:.1f}×",
        ]


def _seconds_of(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def unseen_weather() -> Rows:
    yield ["Grid", "Margins", "Capital", "Years that hold", "Most steps with a violation"]
    warnings.simplefilter("ignore", psp.PlanningWarning)
    for code in (SIMBENCH[0], SIMBENCH[2]):
        net = simbench.get_simbench_net(code)
        profiles = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
        for criteria in (psp.Criteria(foresight=False), psp.Criteria.for_investment()):
            plan, _ = timed_plan((net, profiles), criteria=criteria)
            runs = [
                psp.simulate(net, _with_later_weather(profiles, days), plan, progress=False)
                for days in range(1, 10)
            ]
            yield [
                code,
                f"{criteria.load_margin_percent:g} %",
                f"{plan.capital:,.0f}",
                f"{sum(run.validation.ok for run in runs)} of {len(runs)}",
                str(max(run.validation.after.steps_broken for run in runs)),
            ]


def _with_later_weather(profiles: dict, days: int) -> dict:
    """The same load, against generation and home batteries that come so many days later."""
    return {
        (element, column): frame
        if element == "load"
        else pd.DataFrame(np.roll(frame, 96 * days, axis=0), frame.index, frame.columns)
        for (element, column), frame in profiles.items()
    }


def growth() -> Rows:
    yield ["Case", "Buses", "Steps", *RESULT, "Memory", "Time ratio", "Memory ratio"]
    cases: dict[str, Callable[[], grids.NetWithProfiles]] = {
        "One village": grids.villages,
        "Ten times the steps": partial(grids.villages, years=10),
        "Ten times the buses, on one transformer": partial(
            grids.villages, sections=10 * grids.SECTIONS
        ),
        "Ten villages": partial(grids.villages, count=10),
        "Schutterwald": grids.town,
    }
    first = None
    for name, make in cases.items():
        # A process only knows its highest memory ever, so each case gets a new one.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            cells, seconds, mib = pool.submit(_with_memory, make).result()
        first = first or (seconds, mib)
        yield [
            name,
            *cells,
            f"{mib:,.0f} MiB",
            f"{seconds / first[0]:.1f}×",
            f"{mib / first[1]:.1f}×",
        ]


def _with_memory(make: Callable[[], grids.NetWithProfiles]) -> tuple[list[str], float, float]:
    net, profiles = make()
    before_mib = _peak_mib()
    cells, seconds = timed((net, profiles))
    return [f"{len(net.bus):,}", f"{len(profiles):,}", *cells], seconds, _peak_mib() - before_mib


def _peak_mib() -> float:
    """Not by getrusage, which a new process inherits from its parent."""
    status = Path("/proc/self/status").read_text()
    peak_kib = int(status.split("VmHWM:")[1].split()[0])
    return peak_kib / 2**10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grids", nargs="*", help="other SimBench codes for the speed table")
    names = ["speed", "methods", "criteria", "foresight", "weather", "outages"]
    names += ["cheaper", "roadmap", "growth"]
    parser.add_argument("--only", choices=names, help="print one table")
    arguments = parser.parse_args()
    years = [*map(Year, arguments.grids)] or [*map(Year, SIMBENCH), *HARD_YEARS]
    tables = {
        "speed": speed(years),
        "methods": methods(),
        "criteria": criteria(),
        "foresight": foresight(),
        "weather": unseen_weather(),
        "outages": outages(),
        "cheaper": comparison(),
        "roadmap": roadmaps(),
        "growth": growth(),
    }
    for name, rows in tables.items():
        if arguments.only in (None, name):
            print_table(rows)


if __name__ == "__main__":
    main()
