"""The steps that are likely to decide how large the batteries must be."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from pp_storage_planning.arrays import Bools, Floats
from pp_storage_planning.scenarios.days import Days
from pp_storage_planning.study.case import Case


def critical_steps(case: Case) -> Bools:
    """For each limit that breaks worse than its neighbours: its worst step, and its worst 24 hours."""
    day, critical = (
        min(case.horizon.steps_in(24), len(case.horizon)),
        np.zeros(len(case.horizon), bool),
    )
    for excess in _worst_limits(case, len(case.horizon)):
        critical[excess.argmax()] = True
        middle = uniform_filter1d(excess, day, mode="wrap").argmax()
        steps = (middle - day // 2 + np.arange(day)) % len(excess)
        broken = np.flatnonzero(excess[steps] > 0)
        critical[steps[broken[0] : broken[-1] + 1]] = True
    return critical


def widened(steps: Bools, by: int) -> Bools:
    return maximum_filter1d(steps, 2 * by + 1, mode="wrap")


def critical_days(case: Case, days: Days) -> list[int]:
    """For each limit that breaks worse than its neighbours: the days with its highest peak and its largest sum."""
    chosen = set()
    for excess in _worst_limits(case, days.steps.size):
        by_day = excess.reshape(len(days), -1)
        chosen |= {int(by_day.max(axis=1).argmax()), int(by_day.sum(axis=1).argmax())}
    return sorted(chosen)


def _worst_limits(case: Case, count: int) -> list[Floats]:
    """The excess of each such limit over the first `count` steps, and the demand where there is no power flow."""
    violations, unsolved = (
        case.without_batteries.violations[:count].tocsc(),
        np.flatnonzero(case.without_batteries.unsolved[:count]),
    )
    worst = violations.max(axis=0).toarray().reshape(1, -1)
    series = [
        violations[:, [limit]].toarray().ravel()
        for limit in np.flatnonzero(case.grid.limits.peaks(worst, 1))
    ]
    if len(unsolved):
        load = np.zeros(count)
        load[unsolved] = [np.abs(case.demand.at(np.array([step]))).sum() for step in unsolved]
        series.append(load)
    return series
