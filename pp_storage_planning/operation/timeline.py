"""The steps that one dispatch problem covers, with all that is known about them before any battery acts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.formulations.storage import Chain
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.solver import import_mw, power_flow
from pp_storage_planning.study.study import Study

CLOSED = (-np.inf, np.inf)  # drift prices of a period that ends where it began
FREE = (0.0, 0.0)
PRECISION_PU = 1e-9
NEAR_LIMIT = 200  # tolerances: 0.002 pu, or 2 points of loading
LONGEST_SLOT_HOURS = 4
# Losses always cost something. At a negative price they would pay, and the problem would not be convex.
LEAST_LOSS_PRICE = 0.05  # of the mean price


@dataclass(frozen=True)
class Period:
    steps: Ints
    weight: float = 1.0  # how often it counts; 0 if it only has to hold the limits
    drift_prices: tuple[float, float] = CLOSED
    stride: int = 1  # this many steps are averaged into one


class Slots(NamedTuple):
    """Runs of steps that share their setpoints."""

    starts: Ints
    of_step: Ints

    def means(self, by_step: Complexes) -> Complexes:
        if len(self.starts) == len(by_step):
            return by_step
        sums: Complexes = np.add.reduceat(by_step, self.starts)
        return sums / np.bincount(self.of_step)[:, None]


class Timeline:
    """Periods laid end to end. With `coarse`, quiet steps at one price may share their setpoints.

    A given `demand` takes the place of the study's own.
    """

    def __init__(
        self,
        study: Study,
        periods: Sequence[Period],
        *,
        coarse: bool,
        demand: Complexes | None = None,
    ) -> None:
        self.price_scale = study.price_scale
        self._coarse = coarse
        groups = [period.steps.reshape(-1, period.stride) for period in periods]
        self.steps: Ints = np.concatenate([group[:, 0] for group in groups])
        self.grids = study.grids[self.steps]
        self.grid: Grid = self.grids.usual
        if demand is None:
            demand = np.concatenate(
                [
                    study.demand.at(group.ravel()).reshape(*group.shape, -1).mean(axis=1)
                    for group in groups
                ]
            )
        self.demand: Complexes = demand
        self.price: Floats = np.concatenate([study.prices[group].mean(axis=1) for group in groups])
        period = np.repeat(np.arange(len(periods)), [len(group) for group in groups])
        self.chain = Chain(
            hours=np.array([each.stride * study.horizon.step_hours for each in periods])[period],
            weight=np.array([each.weight for each in periods], float)[period],
            period=period,
            drift_prices=np.array([each.drift_prices for each in periods]),
        )
        self.voltage: Complexes = self.grids.each(
            partial(power_flow, tolerance=PRECISION_PU), self.demand
        )
        self.excess = self.grids.excess(self.voltage)

    def __len__(self) -> int:
        return len(self.steps)

    @cached_property
    def energy_cost(self) -> Floats:
        """Of one MW drawn at each step."""
        return self.price * self.chain.counted_hours

    @cached_property
    def loss_cost(self) -> Floats:
        return (
            np.maximum(self.price, LEAST_LOSS_PRICE * self.price_scale) * self.chain.counted_hours
        )

    @cached_property
    def losses(self) -> Floats:
        return self.grids.each(losses_mw, self.demand, self.voltage)

    @cached_property
    def peaks(self) -> Bools:
        """Step by limit: the violations that are worst among their neighbours."""
        return self.grid.limits.peaks(self.excess, 1)

    def slots(self, alone: Bools) -> Slots:
        """Steps marked `alone` share with none."""
        starts = self._always_starts | alone
        starts[1:] |= alone[:-1]
        return Slots(np.flatnonzero(starts), np.cumsum(starts) - 1)

    @cached_property
    def is_near_a_limit(self) -> Bools:
        # Only limits that do break matter here; a voltage can rest close to its limit all year.
        return ~(self.excess[:, self.peaks.any(axis=0)].max(axis=1, initial=-np.inf) < -NEAR_LIMIT)

    @cached_property
    def _always_starts(self) -> Bools:
        starts = np.ones(len(self), bool)
        if self._coarse:
            clock = np.floor(
                (np.cumsum(self.chain.hours) - self.chain.hours / 2) / LONGEST_SLOT_HOURS
            )
            starts[1:] = np.diff([clock, self.price, self.chain.period, self.grids.state_at]).any(
                axis=0
            )
        return starts


def losses_mw(grid: Grid, demand: Complexes, voltage: Complexes) -> Floats:
    return import_mw(grid, demand, voltage) - demand.real.sum(axis=1)
