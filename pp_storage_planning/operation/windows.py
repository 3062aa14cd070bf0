"""Cuts the horizon into windows that are dispatched apart. The horizon is a ring, so a window may wrap."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import distance_transform_cdt

from pp_storage_planning.arrays import Ints
from pp_storage_planning.study.study import Study

WINDOW_HOURS = 14 * 24
SHORT_STEPS = 700


def is_short(study: Study) -> bool:
    """Whether the whole horizon can be solved in one piece, step by step."""
    return len(study.horizon) <= SHORT_STEPS


def window_starts(study: Study) -> Ints:
    """About every two weeks, at the step farthest from any violation: there the state of charge is free."""
    count = len(study.horizon)
    windows = round(count / max(study.horizon.steps_in(WINDOW_HOURS), 48))
    if is_short(study) or windows < 2:
        return np.zeros(1, int)
    even = np.arange(windows) * count // windows
    if not study.base.broken.any():
        return even
    calm = distance_transform_cdt(np.tile(~study.base.broken, 3))[count : 2 * count]
    calm = np.minimum(calm, study.horizon.steps_in(48))
    offsets = np.arange(-(count // windows // 3), count // windows // 3 + 1)
    options = (even[:, None] + offsets[np.argsort(np.abs(offsets), kind="stable")]) % count
    return np.sort(options[np.arange(windows), calm[options].argmax(axis=1)])


def spans(starts: Ints, count: int) -> list[tuple[int, int]]:
    """Start and stop of each window; the last stop lies beyond the horizon's end."""
    return list(zip(starts.tolist(), [*starts[1:].tolist(), int(starts[0]) + count], strict=True))
