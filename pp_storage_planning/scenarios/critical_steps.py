"""The steps and days that are likely to decide how large the batteries must be.

Only the *leading* limits count: those that are violated worse than any neighbour's.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from pp_storage_planning.arrays import Bools, Floats
from pp_storage_planning.scenarios.days import Days
from pp_storage_planning.study.case import Case


def steps_nearest_to_collapse(case: Case) -> Bools:
    """Of the steps without a power flow: that of most demand, and the 24 hours of most demand."""
    step_count = len(case.horizon)
    steps_per_day = min(case.horizon.steps_in(24), step_count)
    is_critical = np.zeros(step_count, bool)
    for demand_mva in _demand_without_power_flow(case, step_count):
        is_critical[demand_mva.argmax()] = True
        middle = uniform_filter1d(demand_mva, steps_per_day, mode="wrap").argmax()
        worst_day = (middle - steps_per_day // 2 + np.arange(steps_per_day)) % step_count
        unsolved = np.flatnonzero(demand_mva[worst_day] > 0)
        is_critical[worst_day[unsolved[0] : unsolved[-1] + 1]] = True
    return is_critical


def widened(steps: Bools, by: int) -> Bools:
    """The marked steps, and `by` more on either side of each."""
    return maximum_filter1d(steps, 2 * by + 1, mode="wrap")


def critical_days(case: Case, days: Days) -> list[int]:
    """For each leading limit, the day with its highest excess and the day with its largest sum."""
    critical = set()
    for excess in _excess_of_leading_limits(case, days.steps.size):
        by_day = excess.reshape(len(days), -1)
        critical.add(int(by_day.max(axis=1).argmax()))
        critical.add(int(by_day.sum(axis=1).argmax()))
    return sorted(critical)


def _excess_of_leading_limits(case: Case, step_count: int) -> list[Floats]:
    """One series over the first `step_count` steps for each leading limit.

    Steps without a power flow make one more, in which their demand stands in for the excess.
    """
    replay = case.without_batteries
    violations = replay.violations[:step_count].tocsc()
    worst_excess = violations.max(axis=0).toarray().reshape(1, -1)
    leading_limits = np.flatnonzero(case.grid.limits.peaks(worst_excess, 1))
    series = [violations[:, [limit]].toarray().ravel() for limit in leading_limits]
    return series + _demand_without_power_flow(case, step_count)


def _demand_without_power_flow(case: Case, step_count: int) -> list[Floats]:
    """One series of the demand at the steps without a power flow, if there are any."""
    unsolved_steps = np.flatnonzero(case.without_batteries.unsolved[:step_count])
    if not len(unsolved_steps):
        return []
    demand_mva = np.zeros(step_count)
    for step in unsolved_steps:
        demand_mva[step] = np.abs(case.demand.at(np.array([step]))).sum()
    return [demand_mva]
