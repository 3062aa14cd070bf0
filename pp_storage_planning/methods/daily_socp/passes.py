"""One pass over the year: the best sizes for each day, at a given set of buses.

A battery at every bus makes a day's problem slow, and most of them come out empty. So a day is solved with a few,
and the duals then say whether any other bus would pay. That is column generation.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Bools, Floats
from pp_storage_planning.formulations.stored_value import return_on_cost_bound
from pp_storage_planning.methods.base import FAILED, INEXACT, INFEASIBLE, OVER_BOUNDS
from pp_storage_planning.methods.daily_socp.day import DayProblem, DaySolution, Year
from pp_storage_planning.progress import Progress
from pp_storage_planning.solving.exactness import MAX_SOLVES
from pp_storage_planning.solving.parallel import parallel_results
from pp_storage_planning.solving.solvers import CVXPY_LOCK, SolverError

EXACT, RESTORED = "exact", "restored"
NEEDS_OTHER_BUSES = "needs other buses"
PILOT_DAYS = 8
MAIN_SHARE = 0.9  # of the pilot days' ratings
NEGLIGIBLE = 1e-3  # of the peak power
PRECISION = 0.002  # of earnings over cost, as the duals give them
FEW_BUSES = 16  # up to here, all of them at once is quickest
FIRST_BUSES = 6
MOST_ROUNDS = 5


@dataclass(frozen=True)
class DaySizes:
    status: str
    sizes: pd.DataFrame  # by bus, for those that get a battery
    objective: float = np.nan
    first_gap_mva: float = np.nan
    gap_mva: float = np.nan
    builds_nothing: bool = False  # not even sizes that are negligible alone but not together

    @property
    def holds(self) -> bool:
        return self.status in (EXACT, RESTORED, OVER_BOUNDS)


class Pass:
    def __init__(self, year: Year, buses: pd.Index, site_count: int) -> None:
        """The budget must also pay for `site_count` sites."""
        study, siting = year.study, year.study.options.siting
        self._year, self._buses, self._nodes = year, buses, study.candidates[buses].to_numpy()
        budget = (
            np.inf
            if siting.budget is None
            else siting.budget - site_count * study.options.battery.cost_per_site
        )
        is_bounded = any(
            bound is not None for bound in (siting.budget, siting.max_sn_mva, siting.max_e_mwh)
        )
        self._negligible_mva = year.settings.negligible_mva or NEGLIGIBLE * year.base_mva
        with CVXPY_LOCK:
            self._problem = DayProblem(year, self._nodes, max(budget, 0))
            self._unbounded = DayProblem(year, self._nodes, None) if is_bounded else None

    def run(self, days: Sequence[int], progress: Progress) -> list[DaySizes]:
        """A few days go first, to show which buses matter. All others start from those, so that they are alike."""
        pilots = (
            np.asarray(days)[np.unique(np.linspace(0, len(days), PILOT_DAYS + 2)[1:-1].astype(int))]
            if days
            else []
        )
        found: dict[int, DaySizes] = {}
        sites, tolerance = (
            np.zeros(len(self._buses), bool),
            min(self._year.settings.bus_tolerance, PRECISION),
        )
        for batch in (list(pilots), [day for day in days if day not in pilots]):
            work = partial(self._size_day, sites, tolerance)
            for day, sizes in zip(
                batch, parallel_results(work, batch, self._year.study.options.n_jobs), strict=True
            ):
                found[day] = sizes
                progress.show(
                    f"Sizing at {len(self._buses)} buses: {len(found)} of {len(days)} days done"
                )
            sites, tolerance = self._main_buses(found.values()), self._year.settings.bus_tolerance
        return [found[day] for day in days]

    def _main_buses(self, days: Iterable[DaySizes]) -> Bools:
        share = pd.Series(0.0, self._buses)
        for day in days:
            share = share.add(day.sizes.sn_mva / day.sizes.sn_mva.sum(), fill_value=0)
        share = share.sort_values(ascending=False, kind="stable")
        return self._buses.isin(share.index[share.cumsum() - share < MAIN_SHARE * share.sum()])

    def _size_day(self, sites: Bools, tolerance: float, day: int) -> DaySizes:
        try:
            return self._by_pricing(day, sites, tolerance) or self._in_full(day)
        except SolverError:
            return DaySizes(FAILED, self._table(np.zeros((2, len(sites)))))

    def _by_pricing(self, day: int, sites: Bools, tolerance: float) -> DaySizes | None:
        """Starts from `sites`. None if that leads to no proof."""
        year = self._year
        for _ in range(MOST_ROUNDS if tolerance else 0):
            if sites.all() or (sites.any() and len(sites) <= FEW_BUSES):
                break
            try:
                found = self._problem.solve(day, sites, MAX_SOLVES if sites.any() else 1)
            except SolverError:
                break
            if found is None or not found.relaxation.is_exact:
                break
            returns, prices = np.zeros(len(sites)), found.prices[:, ~sites]
            returns[~sites] = return_on_cost_bound(
                year.study.options.battery, found.chain, prices, found.size_costs, 1 + tolerance
            )
            if (returns <= 1 + tolerance).all():
                return self._result(found)
            # Neighbours pay alike, and without any battery nearly every bus seems to, so the best go first.
            is_thorough = tolerance <= PRECISION and sites.any()
            sites = sites | (
                returns > 1 - tolerance if is_thorough else self._best_peaks(returns, 1 + tolerance)
            )
        return None

    def _in_full(self, day: int) -> DaySizes:
        everywhere = np.ones(len(self._buses), bool)
        found = self._problem.solve(day, everywhere)
        if self._unbounded is not None and (found is None or not found.relaxation.is_exact):
            found = self._unbounded.solve(day, everywhere)
            if found is not None and found.relaxation.is_exact:
                return self._result(found, OVER_BOUNDS)
        return (
            DaySizes(INFEASIBLE, self._table(np.zeros((2, len(everywhere)))))
            if found is None
            else self._result(found)
        )

    def _best_peaks(self, returns: Floats, above: float) -> Bools:
        """The best few of the buses that pay more than their neighbours."""
        ends, by_node = self._year.grid.ends, np.zeros(self._year.grid.node_count)
        by_node[self._nodes] = returns
        nearby = by_node.copy()
        np.maximum.at(nearby, ends, by_node[ends[:, ::-1]])
        peaks = np.where((by_node >= nearby)[self._nodes] & (returns > above), returns, 0)
        return (peaks > 0) & (peaks >= np.sort(peaks)[-FIRST_BUSES:][0])

    def _result(self, found: DaySolution, status: str | None = None) -> DaySizes:
        year, relaxation = self._year, found.relaxation
        status = status or (
            INEXACT
            if not relaxation.is_exact
            else EXACT
            if relaxation.was_exact_at_first
            else RESTORED
        )
        is_empty = relaxation.is_exact and bool(found.sizes[0].sum() < self._negligible_mva)
        gaps = relaxation.first_gap_pu * year.base_mva, relaxation.gap_pu * year.base_mva
        return DaySizes(
            status, self._table(found.sizes), relaxation.cost * year.money, *gaps, is_empty
        )

    def _table(self, sizes: Floats) -> pd.DataFrame:
        matters = sizes[0] >= self._negligible_mva
        return pd.DataFrame(sizes.T, self._buses, ["sn_mva", "max_e_mwh"])[matters]
