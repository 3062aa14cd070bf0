"""Array types, and helpers for runs of steps and for graphs. Steps run along the first axis everywhere."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

Floats = NDArray[np.floating]
Complexes = NDArray[np.complexfloating]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]


def runs(mask: Bools, *, cyclic: bool = False) -> list[Ints]:
    """The positions in each unbroken run of `mask`. If `cyclic`, a run may wrap around the end."""
    positions = np.flatnonzero(mask)
    if not len(positions):
        return []
    found: list[Ints] = list(np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1))
    if cyclic and len(found) > 1 and mask[0] and mask[-1]:
        found[0] = np.concatenate([found.pop(), found[0]])
    return found


def connected_parts(node_count: int, ends: Ints) -> Ints:
    """The number of each node's part, in a graph whose edges are the rows of `ends`."""
    links = sp.coo_array((np.ones(len(ends)), tuple(ends.T)), (node_count, node_count))
    return connected_components(links, directed=False)[1]


def resized(matrix: sp.sparray, *shape: int) -> sp.csr_array:
    larger = sp.csr_array(matrix, copy=True)
    larger.resize(shape)
    return larger
