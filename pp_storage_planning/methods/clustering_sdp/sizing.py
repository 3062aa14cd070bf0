"""Sizes a set of sites on several days, and gives each site the largest size that any day needs."""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import TypeVar

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Floats
from pp_storage_planning.methods.clustering_sdp.day_problem import (
    FEASIBLE,
    Buses,
    DayProblem,
    DaySizes,
)
from pp_storage_planning.methods.clustering_sdp.estimates import DayEstimator
from pp_storage_planning.methods.clustering_sdp.settings import ClusteringSdpSettings
from pp_storage_planning.progress import Progress
from pp_storage_planning.scenarios.days import Days
from pp_storage_planning.solving.parallel import parallel_results
from pp_storage_planning.study.study import Study
from pp_storage_planning.wording import format_count, listing

# Candidates times intervals. Up to this size of the problem, the lower bound on J is quick to find.
MAX_QUICK_BOUND_SIZE = 3000

Key = TypeVar("Key", bound=Hashable)
Result = TypeVar("Result")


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

    @property
    def statuses_with_sizes(self) -> dict[int, str]:
        """The status of each day that gave sizes."""
        return {number: day.status for number, day in self.days.items() if day.sizes is not None}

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
        self._estimates_mwh: dict[tuple[Buses, int], float] = {}  # likewise
        self._lower_bounds_mwh: dict[tuple[int, bool], float] = {}  # by day, within Siting or not
        self._estimator = cache(partial(DayEstimator, study, settings, days))

        is_quick = len(self.all_candidates) * days.intervals <= MAX_QUICK_BOUND_SIZE
        self._finds_lower_bound = is_quick if settings.lower_bound is None else settings.lower_bound

    def size(self, buses: Buses, days: list[int]) -> SiteSizes:
        """Size the batteries at `buses` on each of `days`."""
        task = f"Sizing at bus {listing(buses)}"
        calls = {(buses, day): partial(self._problem.solve, buses, day) for day in days}
        results = self._solved(task, calls, self._results)
        return SiteSizes(buses, dict(zip(days, results, strict=True)))

    def estimate_j_mwh(self, buses: Buses, days: list[int]) -> Floats:
        """Return by day what `DayEstimator.j_mwh` says of J."""
        task = f"Estimating the sizes at bus {listing(buses)}"
        calls = {(buses, day): partial(self._estimator(day).j_mwh, buses) for day in days}
        return np.array(self._solved(task, calls, self._estimates_mwh))

    def lower_bound_j_mwh(self, statuses: dict[int, str]) -> float:
        """Return a lower bound on the mean J of days that were sized with these statuses.

        It is NaN if the settings do without it, or if some day has no bound.
        """
        if not self._finds_lower_bound or not statuses:
            return np.nan
        calls = {}
        for day, status in statuses.items():
            within_siting = status == FEASIBLE
            calls[day, within_siting] = partial(
                self._problem.lower_bound_j_mwh, day, within_siting=within_siting
            )
        return float(np.mean(self._solved("Bounding J", calls, self._lower_bounds_mwh)))

    def _solved(
        self, task: str, calls: Mapping[Key, Callable[[], Result]], known: dict[Key, Result]
    ) -> list[Result]:
        """Return the result of each day's call. Those that are not `known` yet are added to it."""
        new_calls = {key: call for key, call in calls.items() if key not in known}
        results = parallel_results(operator.call, new_calls.values(), self._n_jobs)
        for key, result in zip(new_calls, results, strict=True):
            known[key] = result
            done_count = sum(key in known for key in calls)
            self._progress.show(f"{task}: {done_count} of {format_count(len(calls), 'day')} done")
        return [known[key] for key in calls]
