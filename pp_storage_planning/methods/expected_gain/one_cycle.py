"""A battery that charges off-peak and discharges at peak, once a day: (30) to (33) in the paper."""

from __future__ import annotations

import numpy as np

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.formulations import storage
from pp_storage_planning.methods.expected_gain.statistics import Statistics
from pp_storage_planning.options import Battery
from pp_storage_planning.solving.program import Program

BISECTIONS = 22


class OneCycle:
    def __init__(self, battery: Battery, statistics: Statistics) -> None:
        self._battery, self._chain, self._is_peak = (
            battery,
            statistics.chain,
            statistics.is_peak[:, None],
        )
        days = np.add.reduceat(self._chain.hours, self._chain.first_of_period)[:, None] / 24
        self._depth = days * min(
            storage.usable_share(battery), battery.max_cycles_per_day or np.inf
        )
        efficiency = np.where(
            self._is_peak, 1 / battery.discharge_efficiency, battery.charge_efficiency
        )
        self._moved = self._chain.hours[:, None] * efficiency  # MWh in the store for each MW

    def add(self, program: Program, rating: Ints, capacity: Ints) -> storage.BatteryVariables:
        chain = self._chain
        modes = np.where(self._is_peak, storage.DISCHARGE, storage.CHARGE) * np.ones(
            len(rating), int
        )
        batteries = storage.add_batteries(program, self._battery, chain, rating, capacity, modes)
        program.fix(batteries.energy_before_mwh[chain.first_of_period], 0)
        program.fix(batteries.energy_mwh[chain.last_of_period], 0)
        cycle = program.require_nonnegative(0, (self._depth, capacity))
        program.add_to_rows(
            cycle[chain.period], -self._moved * self._is_peak, batteries.discharge_mw
        )
        return batteries

    def earnings(self, prices: Complexes, holding_gain: Floats, hours: float) -> Floats:
        """Upper bounds on what a battery earns per MVA and per MWh, by site, at `prices` per MW and Mvar drawn.

        By weak duality they hold for any value of a MWh that enters the store, and any higher one of a MWh that leaves
        it. Bisection finds the values that make them tight for a battery of this duration.
        """
        chain, is_peak = self._chain, self._is_peak
        held = np.cumsum(holding_gain, axis=0)
        until_the_end = held[chain.last_of_period][chain.period] - held + holding_gain
        break_even = prices.real / self._moved - until_the_end
        reactive = np.abs(prices.imag) * self._battery.reactive_power

        def per_mw(value: Floats) -> Floats:
            return (
                np.maximum(np.where(is_peak, -1, 1) * (value[..., chain.period, :] - break_even), 0)
                * self._moved
            )

        # Three values rise in step: where as much enters as leaves, where a full cycle enters, and where one leaves.
        spread = 10 * np.maximum.reduceat(reactive / self._moved, chain.first_of_period)
        low, high = (
            each.reduceat(break_even, chain.first_of_period) for each in (np.minimum, np.maximum)
        )
        value, reach, full = (
            np.array([(low + high) / 2] * 3),
            (high - low) / 2 + spread,
            self._depth * hours,
        )
        signs = np.array([np.where(is_peak, -1, 1), ~is_peak, -1 * is_peak]) * self._moved
        targets = np.array([0 * full, full, -full])
        for _ in range(BISECTIONS):
            gain = per_mw(value)
            share = gain / np.maximum(np.sqrt(gain**2 + reactive**2), np.finfo(float).tiny)
            reach = reach / 2
            value += np.where(
                np.add.reduceat(signs * share, chain.first_of_period, axis=1) < targets,
                reach,
                -reach,
            )
        entering, leaving = np.minimum(value[0], value[1]), np.maximum(value[0], value[2])
        per_mva = np.hypot(np.where(is_peak, per_mw(leaving), per_mw(entering)), reactive).sum(
            axis=0
        )
        return np.array([per_mva, (self._depth * (leaving - entering)).sum(axis=0)])
