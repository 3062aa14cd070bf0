"""The steps that are likely to decide how large the batteries must be."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from pp_storage_planning.arrays import Bools
from pp_storage_planning.study import Study


def critical_steps(study: Study) -> Bools:
    """For each limit that breaks worse than its neighbours: its worst step, and its worst 24 hours."""
    base, day = study.base, min(study.horizon.steps_in(24), len(study.horizon))
    violations = base.violations.tocsc()
    worst = violations.max(axis=0).toarray().reshape(1, -1)
    series = [violations[:, [limit]].toarray().ravel() for limit in np.flatnonzero(study.grid.limits.peaks(worst, 1))]
    if base.unsolved.any():
        unsolved, load = np.flatnonzero(base.unsolved), np.zeros(len(study.horizon))
        load[unsolved] = [np.abs(study.demand.at(np.array([step]))).sum() for step in unsolved]
        series.append(load)
    critical = np.zeros(len(study.horizon), bool)
    for excess in series:
        critical[excess.argmax()] = True
        middle = uniform_filter1d(excess, day, mode="wrap").argmax()
        steps = (middle - day // 2 + np.arange(day)) % len(excess)
        broken = np.flatnonzero(excess[steps] > 0)
        critical[steps[broken[0] : broken[-1] + 1]] = True
    return critical


def widened(steps: Bools, by: int) -> Bools:
    return maximum_filter1d(steps, 2 * by + 1, mode="wrap")
