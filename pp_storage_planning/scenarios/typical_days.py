"""A few real days that stand for the whole horizon in the economics."""

from __future__ import annotations

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.inputs.horizon import HOURS_PER_YEAR
from pp_storage_planning.scenarios.days import whole_days
from pp_storage_planning.study.case import Case


def typical_days(case: Case, count: int, *, worst: int = 0) -> tuple[Ints, Floats]:
    """The steps of each day, and how often a year it counts. The `worst` days stand for themselves alone."""
    days = whole_days(case)
    per_year = HOURS_PER_YEAR / (days.size * case.horizon.step_hours)
    if len(days) <= count + worst:
        return days, np.full(len(days), per_year)
    severity = (case.without_batteries.severity + 1e4 * case.without_batteries.unsolved)[days].sum(
        axis=1
    )
    extreme = np.argsort(-severity, kind="stable")[: min(worst, np.count_nonzero(severity))]
    rest = np.setdiff1d(np.arange(len(days)), extreme)
    features = _features(case, days, severity)[rest]
    cluster = fcluster(linkage(features, "ward"), count, "maxclust")
    weights = dict.fromkeys(extreme.tolist(), 1)
    for members in (np.flatnonzero(cluster == label) for label in np.unique(cluster)):
        distance = np.linalg.norm(features[members] - features[members].mean(axis=0), axis=1)
        weights[int(rest[members[distance.argmin()]])] = len(members)
    chosen = sorted(weights)
    return days[chosen], per_year * np.array([weights[day] for day in chosen])


def _features(case: Case, days: Ints, severity: Floats) -> Floats:
    imports, prices = np.nan_to_num(case.without_batteries.import_mw)[days], case.prices[days]
    spread = np.abs(prices - np.median(prices, axis=1, keepdims=True)).mean(axis=1)
    swings = np.abs(np.diff(prices, axis=1)).sum(axis=1)
    # What a battery earns follows these sums more closely than it follows the day's shape.
    groups = [
        (1.0, imports),
        (1.0, severity[:, None]),
        (0.5, prices),
        (2.0, spread[:, None]),
        (1.0, swings[:, None]),
    ]
    return np.hstack(
        [weight * values / (np.sqrt(values.var(axis=0).sum()) or 1) for weight, values in groups]
    )
