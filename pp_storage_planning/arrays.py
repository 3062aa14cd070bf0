"""Array types, and helpers for runs of steps. Steps run along the first axis everywhere."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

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
