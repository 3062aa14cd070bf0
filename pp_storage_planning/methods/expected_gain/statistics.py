"""The mean day of each segment of the year, (14) in the paper, and the extremes of each of its hours."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints, consecutive_runs
from pp_storage_planning.formulations.storage import Intervals
from pp_storage_planning.grid.power_flow.limits import KINDS, OVERLOAD
from pp_storage_planning.grid.power_flow.solver import blocks
from pp_storage_planning.methods.expected_gain.settings import Settings
from pp_storage_planning.operation.timeline import CLOSED
from pp_storage_planning.study.study import Study
from pp_storage_planning.wording import format_count

FLAT = 1e-9


@dataclass(frozen=True)
class Growing:
    """Demand in year 0, row by node, split by how it grows."""

    load: Complexes
    sgen: Complexes
    rest: Complexes

    @classmethod
    def at(cls, study: Study, steps: Ints, sgen_steps: Ints | None = None) -> Growing:
        demand = study.main_case.demand
        load, sgen, storage = (
            demand.by_node(element, demand.consumption_mva(element, at))
            for element, at in (
                ("load", steps),
                ("sgen", steps if sgen_steps is None else sgen_steps),
                ("storage", steps),
            )
        )
        return cls(load, sgen, storage + study.main_case.grid.fixed_demand_mva)

    def times(self, growth: Mapping[str, float | Floats]) -> Complexes:
        return growth["load"] * self.load + growth["sgen"] * self.sgen + self.rest


class Statistics:
    """Arrays are by interval. Each segment's intervals follow each other, starting at the end of its main peak."""

    def __init__(self, study: Study, settings: Settings, notes: list[str]) -> None:
        self._study, self._settings = study, settings
        per_day = max(int(24 / max(study.main_case.horizon.step_hours, 1) + FLAT), 1)
        hours, (segment, slot) = 24 / per_day, _calendar(study, settings.segments, per_day, notes)
        cells, self.interval_at = np.unique(segment * per_day + slot, return_inverse=True)
        self.segment, self.hour = cells // per_day, cells % per_day * hours
        period = np.unique(self.segment, return_inverse=True)[1]
        days = (
            np.bincount(period[self.interval_at])
            / np.bincount(period)
            * study.main_case.horizon.step_hours
            / hours
        )
        weight, closed = (
            days[period] * study.main_case.horizon.repeats_per_year,
            np.tile(CLOSED, (len(days), 1)),
        )
        self.chain = Intervals(np.full(len(cells), hours), weight, period, closed)

        self._totals = np.zeros((2, len(study.main_case.horizon)))
        means = np.zeros((3, len(cells), study.main_case.grid.node_count), complex)
        for steps in blocks(study.main_case.grid, len(study.main_case.horizon)):
            part = Growing.at(study, steps)
            self._totals[:, steps] = part.load.real.sum(axis=1), -part.sgen.real.sum(axis=1)
            for mean, values in zip(means, (part.load, part.sgen, part.rest), strict=True):
                np.add.at(mean, self.interval_at[steps], values)
        counts = np.bincount(self.interval_at)
        means, prices = (
            means / counts[:, None],
            np.bincount(self.interval_at, study.main_case.prices) / counts,
        )

        is_peak, order = self._peaks_and_order(prices, means.real.sum(axis=(0, 2)))
        self.is_peak, self.prices, self.mean = (
            is_peak[order],
            prices[order],
            Growing(*means[:, order]),
        )
        self.segment, self.hour = self.segment[order], self.hour[order]
        self.interval_at = np.argsort(order)[self.interval_at]

    def __len__(self) -> int:
        return len(self.hour)

    @property
    def index(self) -> pd.MultiIndex:
        hour = self.hour.astype(int) if (self.hour % 1 == 0).all() else self.hour
        return pd.MultiIndex.from_arrays([self.segment + 1, hour], names=["segment", "hour"])

    @cached_property
    def extremes(self) -> tuple[Ints, Growing]:
        """Three rows for each interval, with its number: the most load with the least generation, the reverse, and the
        real step with the highest loading, which those two miss where feeders peak at different times.
        """
        (load, sgen), high = self._totals, self._settings.confidence
        loading = np.nan_to_num(
            self._study.main_case.without_batteries.worst_excess[:, KINDS.index(OVERLOAD)],
            nan=np.inf,
        )
        loaded = self._step_at(loading, high)
        load_steps = np.concatenate(
            [self._step_at(load, high), self._step_at(load, 1 - high), loaded]
        )
        sgen_steps = np.concatenate(
            [self._step_at(sgen, 1 - high), self._step_at(sgen, high), loaded]
        )
        return np.tile(np.arange(len(self)), 3), Growing.at(self._study, load_steps, sgen_steps)

    @cached_property
    def interruption_shares(self) -> Floats:
        """ξ in (25)."""
        given, shares = self._settings.interruption_shares, self.chain.weighted_hours
        if given is not None:
            table = np.broadcast_to(np.array(given), (self._settings.segments, 24))
            shares = shares * table[self.segment[:, None], self._clock_hours].mean(axis=1)
        return shares / (shares.sum() or 1)

    @property
    def _clock_hours(self) -> Ints:
        """Those within each interval."""
        return (self.hour[:, None] + np.arange(self.chain.hours[0])).astype(int) % 24

    def _step_at(self, values: Floats, quantile: float) -> Ints:
        """The step of each interval at this quantile of the `values`."""
        counts = np.bincount(self.interval_at)
        ranks = np.round(quantile * (counts - 1)).astype(int)
        return np.lexsort([values, self.interval_at])[np.cumsum(counts) - counts + ranks]

    def _peaks_and_order(self, prices: Floats, demand: Floats) -> tuple[Bools, Ints]:
        is_peak, order, given = np.zeros(len(self), bool), [], self._settings.peak_hours
        for day in np.split(np.arange(len(self)), self.chain.first_of_period[1:]):
            signal = (
                prices[day]
                if np.ptp(prices[day]) > FLAT * self._study.main_case.price_scale
                else demand[day]
            )
            height = signal - signal.mean()
            if given is None:
                is_peak[day] = height > FLAT * np.abs(signal).max()
            else:
                is_peak[day] = np.isin(self._clock_hours[day], list(given)).any(axis=1)
            peaks = consecutive_runs(is_peak[day], cyclic=True)
            main = max(peaks, key=lambda run: (height[run].sum(), len(run)), default=[-1])
            order.append(np.roll(day, -main[-1] - 1))
        return is_peak, np.concatenate(order)


def _calendar(study: Study, segments: int, per_day: int, notes: list[str]) -> tuple[Ints, Ints]:
    """Each step's segment, and its place in the day by the clock."""
    horizon, stamps = study.main_case.horizon, study.main_case.horizon.stamps
    if stamps is None:
        notes.append(
            "The profiles have no time stamps, so they are taken to start at midnight on 1 January."
        )
        start = pd.Timestamp("2024" if horizon.repeats_per_year < 1 else "2023")
        stamps = start + pd.to_timedelta(
            np.arange(len(horizon)) * horizon.step_hours, unit="h"
        ).round("s")
    slot = ((stamps.hour + stamps.minute / 60).to_numpy() * per_day / 24 + FLAT).astype(int)
    if 12 % segments:
        segment = np.asarray((stamps.dayofyear - 1) * segments // (365 + stamps.is_leap_year))
    else:
        segment = np.asarray((stamps.month - 1) * segments // 12)
    # A segment that lacks some hour joins the nearest that has most of them.
    filled = np.bincount(np.unique(segment * per_day + slot) // per_day)
    whole = (
        np.flatnonzero(filled == per_day)
        if filled.max() == per_day
        else np.array([filled.argmax()])
    )
    apart = np.abs(segment[:, None] - whole)
    segment = whole[np.minimum(apart, segments - apart).argmin(axis=1)]
    if horizon.repeats_per_year > 1.01:
        notes.append(
            f"The profiles are shorter than a year and fill {len(whole)} of {format_count(segments, 'segment')}. "
            "The gains take them to stand for the whole year."
        )
    return segment, slot
