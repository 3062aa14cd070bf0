"""Reduces many days to a few, by complete linkage: Algorithm 2 of the `benders` paper."""

from __future__ import annotations

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import cdist

from pp_storage_planning.arrays import Floats, Ints

DISTANCE_COLUMN = 2  # of SciPy's linkage matrix, which has a row of four numbers for each merge


def representatives(
    features: Floats, groups: np.ndarray, weights: Floats, count: int | None, distance: float | None
) -> Ints:
    """For each row of `features`, the row that is the medoid of its cluster.

    The closest clusters merge until at most `count` are left, and for as long as they are within
    `distance`. No cluster spans two `groups`.
    """
    rows_by_group = [np.flatnonzero(groups == group) for group in np.unique(groups)]
    trees = [_merge_tree(features[rows]) for rows in rows_by_group]
    merge_counts = _merges_by_tree(trees, len(features), count, distance)

    medoid_of_row = np.arange(len(features))
    for rows, tree, merge_count in zip(rows_by_group, trees, merge_counts, strict=True):
        if not merge_count:
            continue
        cluster_of_row = cut_tree(tree, n_clusters=len(rows) - merge_count).ravel()
        for cluster in np.unique(cluster_of_row):
            members = rows[cluster_of_row == cluster]
            distance_to_others = cdist(features[members], features[members]) @ weights[members]
            medoid_of_row[members] = members[distance_to_others.argmin()]
    return medoid_of_row


def _merge_tree(features: Floats) -> Floats:
    return linkage(features, "complete") if len(features) > 1 else np.zeros((0, 4))


def _merges_by_tree(
    trees: list[Floats], row_count: int, count: int | None, distance: float | None
) -> Ints:
    """How many of its merges each tree makes, if the closest of all trees go first."""
    distances = np.concatenate([tree[:, DISTANCE_COLUMN] for tree in trees])
    for_count = 0 if count is None else row_count - count
    for_distance = 0 if distance is None else int((distances <= distance).sum())
    merges = np.argsort(distances, kind="stable")[: max(for_count, for_distance)]
    tree_of_merge = np.repeat(np.arange(len(trees)), [len(tree) for tree in trees])
    return np.bincount(tree_of_merge[merges], minlength=len(trees))
