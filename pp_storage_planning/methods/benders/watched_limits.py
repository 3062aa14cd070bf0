"""The few limits that a day's subproblem needs, in a radial switch state.

Most of the augmented model serves limits that are far away at most intervals. Leaving those out
relaxes the subproblem, so its cuts stay true. A quick power flow then checks the solution. If that
is clear of every limit that was left out, it is the optimum of the whole model too.

A threshold from which a penalty is paid counts as a limit here.
"""

from __future__ import annotations

from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.formulations.radial_sweep import RadialSweep, Readings
from pp_storage_planning.grid.radial import RadialGrid
from pp_storage_planning.methods.benders.days import Day, with_node_count
from pp_storage_planning.methods.benders.settings import BendersSettings


class Margin(NamedTuple):
    """How near to a limit counts as near."""

    vm_pu: float
    loading_share: float


# The check is a power flow, whose currents lie a little below the model's upper bounds.
UNSAFE = Margin(vm_pu=1e-4, loading_share=0.03)
# A limit this near is watched too, once there is a reason to solve again.
NEAR = Margin(vm_pu=2e-3, loading_share=0.08)
FAIRLY_NEAR = Margin(vm_pu=0.01, loading_share=0.4)


class Thresholds(NamedTuple):
    """The limits, or what is preferred if that has a penalty."""

    min_vm_pu: Floats  # by node
    max_vm_pu: Floats  # by node
    loading_share: float  # of each current limit


@dataclass(frozen=True)
class WatchedLimits:
    """The limits that a subproblem has.

    Attributes:
        undervoltage: By interval.
        overvoltage: By interval.
        current: Interval by branch.
    """

    undervoltage: Bools
    overvoltage: Bools
    current: Bools

    def __or__(self, other: WatchedLimits) -> WatchedLimits:
        return WatchedLimits(
            self.undervoltage | other.undervoltage,
            self.overvoltage | other.overvoltage,
            self.current | other.current,
        )

    @property
    def need_lossless_flows(self) -> Bools:
        """By interval."""
        return self.overvoltage | self.current.any(axis=1)

    @property
    def need_flows(self) -> Bools:
        """By interval: whether the flows with losses are needed."""
        return self.undervoltage | self.current.any(axis=1)

    @property
    def has_any(self) -> Bools:
        """By interval."""
        return self.undervoltage | self.need_lossless_flows

    def emptied(self) -> WatchedLimits:
        """Return no limits, for the same intervals and branches."""
        return WatchedLimits(*(np.zeros_like(mask) for mask in astuple(self)))

    def include(self, other: WatchedLimits, *, has_all_flows: bool) -> bool:
        """Say whether these bring all limits of `other` into a model.

        One that `has_all_flows` in any case has all limits against undervoltage.
        """
        return bool(
            (has_all_flows or (self.need_flows >= other.undervoltage).all())
            and (self.need_lossless_flows >= other.overvoltage).all()
            and (self.current >= other.current).all()
        )


class LimitWatch:
    """Picks the limits for the days in one radial switch state.

    Attributes:
        sweep: The power flow in that state.
    """

    def __init__(self, grid: RadialGrid, settings: BendersSettings, bus_nodes: Ints) -> None:
        self.sweep = RadialSweep(grid)
        self._node_count = grid.node_count
        self._limits = Thresholds(grid.min_vm_pu, grid.max_vm_pu, loading_share=1.0)

        min_vm_pu = grid.min_vm_pu.copy()
        max_vm_pu = grid.max_vm_pu.copy()
        if settings.voltage_weight:
            np.maximum.at(min_vm_pu, bus_nodes, settings.preferred_min_vm_pu)
            np.minimum.at(max_vm_pu, bus_nodes, settings.preferred_max_vm_pu)
        loading_share = settings.congestion_percent / 100 if settings.congestion_weight else 1.0
        self._preferred = Thresholds(min_vm_pu, max_vm_pu, loading_share)

    def at_rest(self, day: Day, margin: Margin = NEAR) -> WatchedLimits:
        """Return the limits that the day comes near to without any battery."""
        demand_mva = with_node_count(day.demand_mva, self._node_count)
        return self._near(self.sweep.readings(demand_mva, demand_mva.real), day, margin)

    def has_little_room(self, day: Day) -> Bools:
        """Say by interval whether the day is fairly near some limit without any battery."""
        return self.at_rest(day, FAIRLY_NEAR).has_any

    def holds_at_rest(self, day: Day) -> bool:
        """Say whether the day is clear of all limits without any battery."""
        return not self.at_rest(day, UNSAFE).has_any.any()

    def extended(
        self, watched: WatchedLimits, day: Day, drawn_mva: Complexes, lossless_p_mw: Floats
    ) -> WatchedLimits | None:
        """Return the limits to solve again with, or None if a solution is clear of all others."""
        readings = self.sweep.readings(drawn_mva, lossless_p_mw)
        if watched.include(self._near(readings, day, UNSAFE), has_all_flows=day.has_prices):
            return None
        return watched | self._near(readings, day, NEAR)

    def _near(self, readings: Readings, day: Day, margin: Margin) -> WatchedLimits:
        """Return the limits that the readings exceed, or come within `margin` of."""
        thresholds = self._preferred if day.has_prices and day.has_penalties else self._limits
        is_low = readings.vm_pu < thresholds.min_vm_pu + margin.vm_pu
        is_high = readings.lossless_vm_pu > thresholds.max_vm_pu - margin.vm_pu
        return WatchedLimits(
            undervoltage=np.asarray(is_low.any(axis=1)),
            overvoltage=np.asarray(is_high.any(axis=1)),
            current=readings.loading_share > thresholds.loading_share * (1 - margin.loading_share),
        )
