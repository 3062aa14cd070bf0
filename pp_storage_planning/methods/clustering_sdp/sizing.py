"""Sizes a set of sites on several days, and gives each site the largest size that any day needs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from pp_storage_planning.methods.clustering_sdp.day_problem import (
    FEASIBLE,
    Buses,
    DayProblem,
    DaySizes,
)
from pp_storage_planning.methods.clustering_sdp.settings import ClusteringSdpSettings
from pp_storage_planning.progress import Progress
from pp_storage_planning.scenarios.days import Days
from pp_storage_planning.solving.parallel import parallel_results
from pp_storage_planning.study.study import Study
from pp_storage_planning.wording import format_count, listing

# Candidates times intervals. Up to this size of the problem, the lower bound on J is quick to find.
MAX_QUICK_BOUND_SIZE = 3000


@dataclass(frozen=True)
class SiteSizes:
    """The sizes of one set of sites.

    Attributes:
        buses: The buses that could take a battery.
        days: The result of each day that was sized, by the day's number.
    """

    buses: Buses
    days: dict[int, DaySizes]

    @cached_property
    def sizes(self) -> pd.DataFrame:
        """The largest `sn_mva` and `max_e_mwh` over the days, for each bus that any day uses."""
        daily_sizes = [
            day.sizes for day in self.days.values() if day.sizes is not None and len(day.sizes)
        ]
        if not daily_sizes:
            return pd.DataFrame(columns=["sn_mva", "max_e_mwh"], dtype=float)
        return pd.concat(daily_sizes).groupby(level=0).max()

    @property
    def infeasible_days(self) -> list[int]:
        """The days that these sites cannot serve in AC, within the bounds of `Siting`."""
        return [number for number, day in self.days.items() if day.status != FEASIBLE]

    @property
    def mean_j_mwh(self) -> float:
        """The mean of J over the days that gave sizes."""
        return float(pd.Series([day.j_mwh for day in self.days.values()]).mean())

    def largest_buses(self, count: int) -> Buses:
        """Return the `count` buses with the most capacity."""
        return tuple(sorted(self.sizes.max_e_mwh.nlargest(count).index))


class SiteSizer:
    """Solves the daily problem for sets of sites, and never the same set and day twice.

    Attributes:
        all_candidates: Every bus that may take a battery.
    """

    def __init__(
        self, study: Study, settings: ClusteringSdpSettings, days: Days, progress: Progress
    ) -> None:
        self.all_candidates: Buses = tuple(study.candidates.index)
        self._problem = DayProblem(study, settings, days)
        self._n_jobs = study.options.n_jobs
        self._progress = progress
        self._results: dict[tuple[Buses, int], DaySizes] = {}  # by buses and day
        self._lower_bounds_mwh: dict[int, float] = {}  # by day

        is_quick = len(self.all_candidates) * days.intervals <= MAX_QUICK_BOUND_SIZE
        self._finds_lower_bound = is_quick if settings.lower_bound is None else settings.lower_bound

    def size(self, buses: Buses, days: list[int]) -> SiteSizes:
        """Size the batteries at `buses` on each of `days`."""
        new_days = [day for day in days if (buses, day) not in self._results]
        results = parallel_results(partial(self._problem.solve, buses), new_days, self._n_jobs)
        for day, result in zip(new_days, results, strict=True):
            self._results[buses, day] = result
            solved = format_count(len(self._results), "day")
            self._progress.show(f"Sizing at bus {listing(buses)}: {solved} solved so far")
        return SiteSizes(buses, {day: self._results[buses, day] for day in days})

    def lower_bound_j_mwh(self, sites: SiteSizes) -> float:
        """Return a lower bound on `sites.mean_j_mwh`, or NaN if the settings do without it.

        It is the relaxation's mean J over the same days, with a battery at every candidate (DS).
        """
        if not self._finds_lower_bound:
            return np.nan
        days = [number for number, day in sites.days.items() if np.isfinite(day.j_mwh)]
        new_days = [day for day in days if day not in self._lower_bounds_mwh]
        solve_relaxed = partial(self._problem.solve, self.all_candidates, max_solves=1)
        results = parallel_results(solve_relaxed, new_days, self._n_jobs)
        for day, result in zip(new_days, results, strict=True):
            self._lower_bounds_mwh[day] = result.relaxed_j_mwh
        return float(pd.Series([self._lower_bounds_mwh[day] for day in days], dtype=float).mean())
