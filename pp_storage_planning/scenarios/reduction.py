"""Reduces many days to a few, by complete linkage and medoids: Algorithm 2 of the `benders` paper."""

from __future__ import annotations

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import cdist

from pp_storage_planning.arrays import Floats, Ints


def representatives(
    features: Floats, groups: np.ndarray, weights: Floats, count: int | None, distance: float | None
) -> Ints:
    """For each row, the medoid of its cluster. No cluster spans two `groups`.

    The closest clusters merge until at most `count` are left, and for as long as they are within `distance`.
    """
    members = [np.flatnonzero(groups == group) for group in np.unique(groups)]
    trees = [
        linkage(features[rows], "complete") if len(rows) > 1 else np.zeros((0, 4))
        for rows in members
    ]
    heights = np.concatenate([tree[:, 2] for tree in trees])
    merges = max(
        0 if count is None else len(features) - count,
        0 if distance is None else (heights <= distance).sum(),
    )
    owners = np.repeat(np.arange(len(trees)), [len(tree) for tree in trees])[
        np.argsort(heights, kind="stable")[:merges]
    ]
    chosen = np.arange(len(features))
    for rows, tree, merged in zip(
        members, trees, np.bincount(owners, minlength=len(trees)), strict=True
    ):
        if merged:
            cluster = cut_tree(tree, n_clusters=len(rows) - merged).ravel()
            for part in (rows[cluster == label] for label in np.unique(cluster)):
                chosen[part] = part[
                    (cdist(features[part], features[part]) @ weights[part]).argmin()
                ]
    return chosen
