"""The mean day of each segment of the year, (14) in the paper, and the extremes of its intervals.

The means are the expected values that give the method its name. The formulas of the gains use:

    Symbol  Name                       Meaning
    t                                  an interval of a mean day; the paper's (s, h)
    H_t     intervals.weighted_hours   the hours a year that it stands for
    π_t     price_per_mwh              its mean price in year 0; the paper's η
    d_y,t   demand, grown to year y    its mean demand by node, in MW + j Mvar
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints, consecutive_runs
from pp_storage_planning.grid.power_flow.limits import KINDS, OVERLOAD
from pp_storage_planning.grid.power_flow.solver import blocks
from pp_storage_planning.inputs.years import Years
from pp_storage_planning.methods.expected_gain.segments import SegmentCalendar
from pp_storage_planning.methods.expected_gain.settings import ExpectedGainSettings
from pp_storage_planning.study.case import Case

NOISE_SHARE = 1e-9  # of a price or a demand: a smaller difference is a rounding error


@dataclass(frozen=True)
class DemandByGrowth:
    """The demand in year 0, split into the parts that grow at different rates.

    Arrays are in MW + j Mvar, row by node. A row is a step, an interval or an extreme.

    Attributes:
        load_mva: That of the loads.
        sgen_mva: That of the sgens, which is negative when they feed in.
        constant_mva: That of the existing storages and of all else, which does not grow.
    """

    load_mva: Complexes
    sgen_mva: Complexes
    constant_mva: Complexes

    @classmethod
    def at(cls, case: Case, steps: Ints, sgen_steps: Ints | None = None) -> DemandByGrowth:
        """Return the demand at `steps`, with the sgens as they are at `sgen_steps` if given."""

        def by_node(element: str, element_steps: Ints) -> Complexes:
            return case.demand.by_node(element, case.demand.consumption_mva(element, element_steps))

        return cls(
            load_mva=by_node("load", steps),
            sgen_mva=by_node("sgen", steps if sgen_steps is None else sgen_steps),
            constant_mva=by_node("storage", steps) + case.grid.fixed_demand_mva,
        )

    def grown(self, factors: Mapping[str, float | Floats]) -> Complexes:
        """Return the total demand, with these `Years.growth_factors` on the loads and sgens."""
        return factors["load"] * self.load_mva + factors["sgen"] * self.sgen_mva + self.constant_mva

    def mean_over_years(self, years: Years, weights: Floats) -> Complexes:
        """Return the mean of the total demand over the years, with `weights` by year."""
        mean_factors = {
            element: float(np.average(factors, weights=weights))
            for element, factors in years.growth_factors(years.numbers).items()
        }
        return self.grown(mean_factors)

    def in_first_and_last_year(self, years: Years) -> list[Complexes]:
        """Return the total demand at both ends of the planning horizon."""
        first_year = years.numbers[0]
        last_year = years.numbers[-1]
        return [self.grown(years.growth_factors(year)) for year in (first_year, last_year)]


@dataclass(frozen=True)
class Extremes:
    """The operating points that test the grid's limits. Each interval has three.

    They are the most load with the least generation, the reverse, and the real step with the
    highest loading. The third is needed where feeders peak at different times.
    """

    interval: Ints  # by extreme
    demand: DemandByGrowth  # extreme by node


class MeanDays:
    """The mean demand and price in each interval. A day starts at the end of its main peak.

    Attributes:
        calendar: The segment, the hour and the steps of each interval.
        intervals: Their lengths and weights.
        demand: The mean demand, interval by node.
        price_per_mwh: The mean price, by interval.
        is_peak: By interval: whether batteries discharge in it. They charge in the others.
    """

    def __init__(self, case: Case, settings: ExpectedGainSettings, notes: list[str]) -> None:
        self._case = case
        self._settings = settings
        # These two are by step, and rank the steps for the extremes.
        self._total_load_mw = np.zeros(len(case.horizon))
        self._total_generation_mw = np.zeros(len(case.horizon))

        calendar = SegmentCalendar.of(case.horizon, settings.segments, notes)
        mean_mva = self._scan_profiles(calendar)
        price_per_mwh = np.bincount(calendar.interval_of_step, case.prices) / calendar.step_counts
        net_demand_mw = mean_mva.real.sum(axis=(0, 2))  # by interval
        is_peak, order = self._find_peaks(calendar, price_per_mwh, net_demand_mw)

        self.calendar = calendar.reordered(order)
        self.intervals = calendar.intervals
        self.demand = DemandByGrowth(*mean_mva[:, order])
        self.price_per_mwh = price_per_mwh[order]
        self.is_peak = is_peak[order]

    def __len__(self) -> int:
        """Return the number of intervals."""
        return len(self.calendar)

    @cached_property
    def extremes(self) -> Extremes:
        """The extremes of all intervals, at the quantile `ExpectedGain.confidence`."""
        high = self._settings.confidence
        low = 1 - high
        step_at = self.calendar.step_at_quantile

        overload = self._case.without_batteries.worst_excess[:, KINDS.index(OVERLOAD)]
        # A step at which the power flow fails counts as the most loaded.
        most_loaded_steps = step_at(np.nan_to_num(overload, nan=np.inf), high)
        load_steps = [
            step_at(self._total_load_mw, high),
            step_at(self._total_load_mw, low),
            most_loaded_steps,
        ]
        sgen_steps = [
            step_at(self._total_generation_mw, low),
            step_at(self._total_generation_mw, high),
            most_loaded_steps,
        ]
        demand = DemandByGrowth.at(
            self._case, np.concatenate(load_steps), np.concatenate(sgen_steps)
        )
        return Extremes(interval=np.tile(np.arange(len(self)), len(load_steps)), demand=demand)

    def _scan_profiles(self, calendar: SegmentCalendar) -> Complexes:
        """Record the totals of each step, and return the mean demand (14).

        The axes are the three parts of `DemandByGrowth`, the interval and the node.
        """
        case = self._case
        sums_mva: Complexes = np.zeros((3, len(calendar), case.grid.node_count), complex)
        load_sum_mva, sgen_sum_mva, constant_sum_mva = sums_mva
        for steps in blocks(case.grid, len(case.horizon)):
            demand = DemandByGrowth.at(case, steps)
            self._total_load_mw[steps] = demand.load_mva.real.sum(axis=1)
            self._total_generation_mw[steps] = -demand.sgen_mva.real.sum(axis=1)

            interval = calendar.interval_of_step[steps]
            np.add.at(load_sum_mva, interval, demand.load_mva)
            np.add.at(sgen_sum_mva, interval, demand.sgen_mva)
            np.add.at(constant_sum_mva, interval, demand.constant_mva)
        return sums_mva / calendar.step_counts[:, None]

    def _find_peaks(
        self, calendar: SegmentCalendar, price_per_mwh: Floats, net_demand_mw: Floats
    ) -> tuple[Bools, Ints]:
        """Return which intervals are peak hours, and the order that ends each day on its main peak.

        The price tells the peaks of a day, or its net demand if the price is flat.
        """
        peak_hours = self._settings.peak_hours
        is_peak = np.zeros(len(calendar), bool)
        reordered_days = []
        for day in np.split(np.arange(len(calendar)), calendar.intervals.first_of_period[1:]):
            price_varies = np.ptp(price_per_mwh[day]) > NOISE_SHARE * self._case.price_scale
            signal = price_per_mwh[day] if price_varies else net_demand_mw[day]
            above_mean = signal - signal.mean()
            if peak_hours is None:
                is_peak[day] = above_mean > NOISE_SHARE * np.abs(signal).max()
            else:
                is_peak[day] = np.isin(calendar.clock_hours[day], list(peak_hours)).any(axis=1)
            reordered_days.append(np.roll(day, -_end_of_main_peak(is_peak[day], above_mean)))
        return is_peak, np.concatenate(reordered_days)


def _end_of_main_peak(is_peak: Bools, above_mean: Floats) -> int:
    """Return the position that follows a day's largest peak, or 0 if it has no peak."""
    peaks = consecutive_runs(is_peak, cyclic=True)
    if not peaks:
        return 0
    main_peak = max(peaks, key=lambda peak: (above_mean[peak].sum(), len(peak)))
    return int(main_peak[-1]) + 1
