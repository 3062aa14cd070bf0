"""The steps that one dispatch problem covers, and all that is known before any battery acts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple, TypeVar, cast

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.formulations.storage import Intervals
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.states import GridStates
from pp_storage_planning.grid.power_flow.topologies import JoinedTopologies, Topology
from pp_storage_planning.study.case import Case

CYCLIC = (-np.inf, np.inf)  # the end energy prices of a period that ends where it began
FREE = (0.0, 0.0)  # those of a period that may begin and end with any charge
PRECISION_PU = 1e-8  # of the power flows within a dispatch: a thousandth of the tolerance
NEAR_LIMIT = 200  # tolerances: 0.002 pu, or 2 points of loading
LONGEST_SLOT_HOURS = 4
# Losses always cost something. At a negative price they would pay, which is not convex.
LEAST_LOSS_PRICE = 0.05  # of the mean price

Array = TypeVar("Array", bound=np.ndarray)


@dataclass(frozen=True)
class Period:
    """Steps of one case that follow each other, so that stored energy passes between them.

    Attributes:
        case: The case that the steps are of.
        steps: Their numbers in its horizon.
        weight: How often the period counts in the costs; 0 if it only has to hold the limits.
        end_energy_prices: What a MWh more at its end than at its start earns, and what a MWh less
            costs.
        stride: This many steps are averaged into one.
    """

    case: Case
    steps: Ints
    weight: float = 1.0
    end_energy_prices: tuple[float, float] = CYCLIC
    stride: int = 1

    def __len__(self) -> int:
        """The number of steps after averaging."""
        return len(self.steps) // self.stride

    @property
    def first_steps(self) -> Ints:
        """The first of each group of steps that are averaged."""
        return self.steps[:: self.stride]

    def means(self, by_step: Array) -> Array:
        """Average the rows of an array that has one for each of `steps`."""
        return by_step.reshape(len(self), self.stride, *by_step.shape[1:]).mean(axis=1)

    def grids(self) -> GridStates:
        """The grid at each step after averaging."""
        firsts = np.arange(0, len(self.steps), self.stride)
        return self.case.grids[self.steps].merged(firsts, self.means)


class Slots(NamedTuple):
    """Runs of steps that share their setpoints: where each starts, and the slot of each step."""

    starts: Ints
    of_step: Ints

    def means(self, by_step: Array) -> Array:
        """Average the rows of each slot."""
        if len(self.starts) == len(by_step):
            return by_step
        sums = np.add.reduceat(by_step, self.starts)
        return cast(Array, sums / np.bincount(self.of_step)[:, None])

    def any(self, is_marked: Bools) -> Bools:
        """By step: whether any step of its slot is marked."""
        return np.logical_or.reduceat(is_marked, self.starts)[self.of_step]


class Timeline:
    """Periods laid end to end. They may be of different cases.

    With `coarse`, steps at one price and far from the limits may share their setpoints. A given
    `demand_mva` takes the place of the cases' own.

    Attributes:
        grids: The grid at each step.
        grid: The grid in its usual switching state. With outages, it has the limits of all.
        demand_mva: Step by node.
        price: By step, per MWh.
        price_scale: The usual size of a price in the first period's case.
        intervals: The length, weight and period of each step.
        voltage_pu: Step by node, without batteries.
        excess: Step by limit, in tolerances, without batteries.
    """

    def __init__(
        self, periods: Sequence[Period], *, coarse: bool, demand_mva: Complexes | None = None
    ) -> None:
        self._periods = periods
        self._coarse = coarse
        self.grids = _joined_grids(periods)
        self.grid: Grid = self.grids.most_frequent
        if demand_mva is None:
            demand_mva = self.at_shared_nodes(
                [
                    np.concatenate([each.means(case.demand.at(each.steps)) for each in run])
                    for case, run in _periods_by_case(periods)
                ]
            )
        self.demand_mva: Complexes = demand_mva
        self.price: Floats = np.concatenate(
            [period.means(period.case.prices[period.steps]) for period in periods]
        )
        self.price_scale = periods[0].case.price_scale
        self.intervals = _chain_of(periods)
        self.voltage_pu = self.grids.power_flow(self.demand_mva, tolerance_pu=PRECISION_PU)
        self.excess = self.grids.excess(self.demand_mva, self.voltage_pu)

    def __len__(self) -> int:
        return len(self.grids)

    @cached_property
    def steps_by_case(self) -> list[tuple[Case, Ints]]:
        """The timeline's steps in order, as runs of one case with their numbers in its horizon."""
        return [
            (case, np.concatenate([period.first_steps for period in periods]))
            for case, periods in _periods_by_case(self._periods)
        ]

    @property
    def topologies(self) -> Sequence[Topology]:
        """The grids that the steps are on. There is one, unless a case has an outage."""
        if isinstance(self.grids, JoinedTopologies):
            return self.grids.topologies
        return [Topology.alone(self.grid)]

    def at_shared_nodes(self, demands_mva: Sequence[Complexes]) -> Complexes:
        """Step by node, from a demand by its own nodes for each of `steps_by_case`."""
        if isinstance(self.grids, JoinedTopologies):
            by_case = zip(self.grids.topologies, demands_mva, strict=True)
            demands_mva = [topology.shared_demand(own_mva) for topology, own_mva in by_case]
        return np.concatenate(demands_mva)

    @cached_property
    def energy_cost(self) -> Floats:
        """By step: the cost of one MW drawn."""
        return self.price * self.intervals.weighted_hours

    @cached_property
    def loss_cost(self) -> Floats:
        """By step: the cost of one MW lost."""
        price = np.maximum(self.price, LEAST_LOSS_PRICE * self.price_scale)
        return price * self.intervals.weighted_hours

    @cached_property
    def losses_mw(self) -> Floats:
        """By step, without batteries."""
        return self.grids.losses_mw(self.demand_mva, self.voltage_pu)

    @cached_property
    def peaks(self) -> Bools:
        """Step by limit: the violations that are worst among their neighbours."""
        return self.grid.limits.peaks(self.excess, 1)

    @cached_property
    def is_near_a_limit(self) -> Bools:
        """By step. Only limits that are ever violated count, as others may rest close all year."""
        closest = self.excess[:, self.peaks.any(axis=0)].max(axis=1, initial=-np.inf)
        return ~(closest < -NEAR_LIMIT)  # also true without a power flow

    def slots(self, alone: Bools | bool, *, hourly: Bools | bool = False) -> Slots:
        """Group the steps into slots.

        Steps marked `alone` get a slot of their own, and so does each hour that has a step marked
        `hourly`.
        """
        is_start = self._always_starts | self._borders(alone)
        if np.any(hourly):
            hours = self._slots_from(self._starts_of_blocks(1))
            is_hour_start = np.diff(hours.of_step, prepend=-1) > 0
            is_start |= is_hour_start & self._borders(hours.any(np.broadcast_to(hourly, len(self))))
        return self._slots_from(is_start)

    def _borders(self, is_marked: Bools | bool) -> Bools:
        """By step: whether it is marked, or follows a step that is."""
        is_border = np.broadcast_to(is_marked, len(self)).copy()
        is_border[1:] |= is_border[:-1].copy()
        return is_border

    @staticmethod
    def _slots_from(is_start: Bools) -> Slots:
        return Slots(np.flatnonzero(is_start), np.cumsum(is_start) - 1)

    @cached_property
    def _always_starts(self) -> Bools:
        if self._coarse:
            return self._starts_of_blocks(LONGEST_SLOT_HOURS)
        return np.ones(len(self), bool)

    def _starts_of_blocks(self, block_hours: float) -> Bools:
        """By step: whether a block of these hours starts, or a new price, period or topology."""
        start_hours = self._first_step_numbers * self.intervals.hours
        time_block = np.floor((start_hours + self.intervals.hours / 2) / block_hours)
        must_be_equal = [time_block, self.price, self.intervals.period, self.grids.state_at]
        return np.append(True, np.diff(must_be_equal).any(axis=0))

    @cached_property
    def _first_step_numbers(self) -> Ints:
        """By step: its number in its horizon, so that blocks keep to the hours of the prices."""
        return np.concatenate([steps for _, steps in self.steps_by_case])


def _periods_by_case(periods: Sequence[Period]) -> list[tuple[Case, list[Period]]]:
    return [(case, list(run)) for case, run in groupby(periods, key=lambda period: period.case)]


def _joined_grids(periods: Sequence[Period]) -> GridStates | JoinedTopologies:
    by_case = _periods_by_case(periods)
    runs = [GridStates.joined([period.grids() for period in run]) for _, run in by_case]
    if len(runs) > 1 and any(case.outage for case, _ in by_case):
        return JoinedTopologies.of(runs)
    return GridStates.joined(runs)


def _chain_of(periods: Sequence[Period]) -> Intervals:
    period_of_step = np.repeat(np.arange(len(periods)), [len(period) for period in periods])
    step_hours = np.array([period.stride * period.case.horizon.step_hours for period in periods])
    weights = np.array([period.weight for period in periods], float)
    return Intervals(
        hours=step_hours[period_of_step],
        weight=weights[period_of_step],
        period=period_of_step,
        end_energy_prices=np.array([period.end_energy_prices for period in periods]),
    )
