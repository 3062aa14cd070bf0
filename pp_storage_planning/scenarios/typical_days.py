"""A few real days that stand for the whole horizon in the economics."""

from __future__ import annotations

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.inputs.horizon import HOURS_PER_YEAR
from pp_storage_planning.scenarios.days import whole_days
from pp_storage_planning.study.case import Case

UNSOLVED_EXCESS = 1e4  # tolerances that a step without a power flow counts as


def typical_days(case: Case, count: int, *, worst: int = 0) -> tuple[Ints, Floats]:
    """The steps of each typical day, and how often a year it counts.

    The `worst` days stand for themselves alone. The others form `count` clusters by Ward's method,
    and the day nearest to the centre of each stands for it.
    """
    days = whole_days(case)  # day by step
    repeats_per_year = HOURS_PER_YEAR / (days.size * case.horizon.step_hours)
    if len(days) <= count + worst:
        return days, np.full(len(days), repeats_per_year)

    replay = case.without_batteries
    severity = (replay.severity + UNSOLVED_EXCESS * replay.unsolved)[days].sum(axis=1)
    worst_days = np.argsort(-severity, kind="stable")[: min(worst, np.count_nonzero(severity))]
    other_days = np.setdiff1d(np.arange(len(days)), worst_days)
    features = _features(case, days, severity)[other_days]

    stands_for = dict.fromkeys(worst_days.tolist(), 1)  # so many days
    for row, member_count in representatives(features, count).items():
        stands_for[int(other_days[row])] = member_count
    chosen = sorted(stands_for)
    return days[chosen], repeats_per_year * np.array([stands_for[day] for day in chosen])


def representatives(features: Floats, count: int) -> dict[int, int]:
    """Cluster the rows by Ward's method, and give each cluster's size by its central row."""
    cluster_of_row = fcluster(linkage(features, "ward"), count, "maxclust")
    member_counts = {}
    for cluster in np.unique(cluster_of_row):
        members = np.flatnonzero(cluster_of_row == cluster)
        from_centre = np.linalg.norm(features[members] - features[members].mean(axis=0), axis=1)
        member_counts[int(members[from_centre.argmin()])] = len(members)
    return member_counts


def _features(case: Case, days: Ints, severity: Floats) -> Floats:
    """Day by feature. Each kind of feature is scaled to a variance of 1, and then weighted."""
    import_mw = np.nan_to_num(case.without_batteries.import_mw)[days]
    prices = case.prices[days]
    # What a battery earns follows these two sums more closely than it follows the day's shape.
    price_spread = np.abs(prices - np.median(prices, axis=1, keepdims=True)).mean(axis=1)
    price_swings = np.abs(np.diff(prices, axis=1)).sum(axis=1)
    weighted = [
        (1.0, import_mw),
        (1.0, severity[:, None]),
        (0.5, prices),
        (2.0, price_spread[:, None]),
        (1.0, price_swings[:, None]),
    ]
    return np.hstack([weight * values / _deviation(values) for weight, values in weighted])


def _deviation(values: Floats) -> float:
    """The standard deviation of all columns together. It is never 0."""
    return np.sqrt(values.var(axis=0).sum()) or 1
