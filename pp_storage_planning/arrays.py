"""Array types, and helpers for consecutive steps, graphs and sparse matrices.

Throughout the package, time steps run along the first axis of an array.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.csgraph import connected_components

Floats = NDArray[np.floating]
Complexes = NDArray[np.complexfloating]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]

LOOPED_STEPS = 8  # so few are quicker in a loop


def consecutive_runs(mask: Bools, *, cyclic: bool = False) -> list[Ints]:
    """Return the positions in each run of consecutive true values of `mask`.

    If `cyclic`, a run that reaches the end continues at the start, and comes first in the list.
    """
    positions = np.flatnonzero(mask)
    if not len(positions):
        return []
    run_starts = np.flatnonzero(np.diff(positions) > 1) + 1
    groups: list[Ints] = list(np.split(positions, run_starts))
    if cyclic and len(groups) > 1 and mask[0] and mask[-1]:
        last_group = groups.pop()
        groups[0] = np.concatenate([last_group, groups[0]])
    return groups


def clipped_running_sum(
    start: ArrayLike, increments: Floats, lowest: ArrayLike, highest: ArrayLike
) -> Floats:
    """Return x by step, where x[t] = clip(x[t − 1] + increments[t], lowest[t], highest[t]).

    Two such steps in a row act as one step of the same form. So pairs are merged until few steps
    are left, which needs no loop over all of them.
    """
    increments, lowest, highest = np.broadcast_arrays(increments, lowest, highest)
    sums = np.empty(increments.shape)
    if len(increments) <= LOOPED_STEPS:
        for step, increment in enumerate(increments):
            start = np.minimum(np.maximum(start + increment, lowest[step]), highest[step])
            sums[step] = start
        return sums

    def advanced(before: Floats, steps: slice) -> Floats:
        return np.minimum(np.maximum(before + increments[steps], lowest[steps]), highest[steps])

    firsts = slice(0, -1, 2)
    seconds = slice(1, None, 2)
    sums[seconds] = clipped_running_sum(
        start,
        increments[firsts] + increments[seconds],
        advanced(lowest[firsts], seconds),
        advanced(highest[firsts], seconds),
    )
    sums[:1] = advanced(np.asarray(start), slice(0, 1))
    sums[2::2] = advanced(sums[1:-1:2], slice(2, None, 2))
    return sums


def component_of_nodes(node_count: int, ends: Ints) -> Ints:
    """Return the number of each node's connected component.

    `ends` has one row for each edge of the graph, which holds the two nodes that it joins.
    """
    from_nodes, to_nodes = ends.T
    adjacency = sp.coo_array((np.ones(len(ends)), (from_nodes, to_nodes)), (node_count, node_count))
    _, component_of_node = connected_components(adjacency, directed=False)
    return component_of_node


def resized_copy(matrix: sp.sparray, *shape: int) -> sp.csr_array:
    """Return a copy of `matrix` in another shape. New rows and columns hold zeros."""
    copy = sp.csr_array(matrix, copy=True)
    copy.resize(shape)
    return copy
