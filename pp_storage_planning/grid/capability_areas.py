"""The range of reactive power that a `DERController`'s `pqv_area` allows, as curves.

pandapower works out that range point by point, which is too slow for a year. But all its areas
have straight edges, so they are sampled once, closely at their corners, and then interpolated.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from pandapower.control.controller.DERController import PQVAreas

from pp_storage_planning.arrays import Floats
from pp_storage_planning.grid.controller_kinds import acts_as_in_pandapower

BY_POWER = (PQVAreas.PQAreaPOLYGON, PQVAreas.PQAreaSTATCOM, PQVAreas.PQArea4120)
BY_VOLTAGE = (PQVAreas.QVAreaPOLYGON, PQVAreas.QVArea4120)

FIRST_P_PU = np.arange(201) / 100
FIRST_VM_PU = np.arange(100, 301) / 200
Q_TOLERANCE_PU = 1e-9
NARROWEST_PU = 1e-10  # an edge that is steeper than this can show is a jump
LEAST_JUMP_PU = 1e-6


@dataclass(frozen=True)
class QRangeCurve:
    """The least and the most reactive power at some `points`, all in per unit."""

    points: Floats
    min_q_pu: Floats
    max_q_pu: Floats

    def range_without_jumps(self, point: float) -> tuple[float, float]:
        """The points between which the curves run on from `point` without a jump."""
        change_pu = np.maximum(np.abs(np.diff(self.min_q_pu)), np.abs(np.diff(self.max_q_pu)))
        is_jump = (np.diff(self.points) < NARROWEST_PU) & (change_pu > LEAST_JUMP_PU)
        before_jumps = self.points[:-1][is_jump]
        after_jumps = self.points[1:][is_jump]
        lowest = after_jumps[after_jumps <= point].max(initial=-np.inf)
        highest = before_jumps[before_jumps >= point].min(initial=np.inf)
        return float(lowest), float(highest)

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        return (
            np.interp(points, self.points, self.min_q_pu),
            np.interp(points, self.points, self.max_q_pu),
        )


@dataclass(frozen=True)
class CapabilityArea:
    """A range of reactive power by active power, one by voltage, or both."""

    by_power: QRangeCurve | None
    by_voltage: QRangeCurve | None

    def clip(self, q_pu: Floats, p_pu: Floats, vm_pu: Floats) -> Floats:
        """Bring `q_pu` into both ranges, or midway between them if they do not overlap."""
        curves = ((self.by_power, p_pu), (self.by_voltage, vm_pu))
        ranges = [curve.at(points) for curve, points in curves if curve]
        min_q_pu = np.max([least for least, _ in ranges], axis=0)
        max_q_pu = np.min([most for _, most in ranges], axis=0)
        midway_pu = (min_q_pu + max_q_pu) / 2
        return np.where(min_q_pu > max_q_pu, midway_pu, np.clip(q_pu, min_q_pu, max_q_pu))


def is_known_area(area: object) -> bool:
    """Say whether `area` is made of pandapower's own classes."""
    if not acts_as_in_pandapower(area):
        return False
    parts = _parts(area)
    return all(
        isinstance(part, BY_POWER + BY_VOLTAGE) and acts_as_in_pandapower(part) for part in parts
    )


def read_area(area: object) -> CapabilityArea:
    """Return the curves of a known area. Areas with equal content are sampled only once."""
    return _sampled_area(pickle.dumps(area))


@lru_cache(maxsize=32)
def _sampled_area(pickled_area: bytes) -> CapabilityArea:
    by_power = None
    by_voltage = None
    for part in _parts(pickle.loads(pickled_area)):
        if isinstance(part, BY_POWER):
            by_power = _sampled_curve(part, FIRST_P_PU)
        else:
            by_voltage = _sampled_curve(part, FIRST_VM_PU)
    return CapabilityArea(by_power, by_voltage)


def _parts(area: Any) -> list[Any]:
    return [area.pq_area, area.qv_area] if isinstance(area, PQVAreas.BasePQVArea) else [area]


def _sampled_curve(part: Any, first_points: Floats) -> QRangeCurve:
    @cache
    def q_range_pu(point: float) -> Floats:
        # A part reads only one of the two arguments. At a corner it may give a single value.
        points = np.array([point])
        return np.ravel(part.q_flexibility(p_pu=points, vm_pu=points))[[0, -1]].astype(float)

    points = [first_points[0]]
    for start, stop in pairwise(first_points):
        points += _points_after(start, stop, q_range_pu)
    min_q_pu, max_q_pu = np.transpose([q_range_pu(point) for point in points])
    return QRangeCurve(np.array(points), min_q_pu, max_q_pu)


def _points_after(start: float, stop: float, function: Callable[[float], Floats]) -> list[float]:
    """Halve the interval until `function` is straight on each piece, and return their ends."""
    middle = (start + stop) / 2
    error_pu = np.abs(function(middle) - (function(start) + function(stop)) / 2).max()
    if error_pu < Q_TOLERANCE_PU or stop - start < NARROWEST_PU:
        return [stop]
    return _points_after(start, middle, function) + _points_after(middle, stop, function)
