"""The value of what must be curtailed, on a sample of all the years' steps: (19) to (24) in the paper."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.grid.power_flow.controls import PowerControl
from pp_storage_planning.grid.power_flow.flows import import_mva
from pp_storage_planning.grid.power_flow.solver import estimated_voltage, power_flow
from pp_storage_planning.methods.expected_gain.money import Money
from pp_storage_planning.methods.expected_gain.settings import Settings
from pp_storage_planning.methods.expected_gain.statistics import Growing, Statistics
from pp_storage_planning.operation import element_controls
from pp_storage_planning.operation.controls import ControlSet
from pp_storage_planning.operation.dispatch import solve_dispatch
from pp_storage_planning.operation.problem import DispatchProblem, FixedSizes
from pp_storage_planning.operation.timeline import PRECISION_PU, Period, Timeline
from pp_storage_planning.solving.parallel import parallel_map
from pp_storage_planning.study.study import Study

STEPS_AT_ONCE, BISECTIONS = 300, 18
RATE, REACTIVE_RATE, PENALTY = (
    100.0,
    0.1,
    1e5,
)  # only the ratios count; the losses cost less than 0.1


class BatteryReactivePowerCut(PowerControl):
    """Turns down the reactive power that the strategy gives the batteries."""

    unit = "Mvar"


class Curtailment:
    def __init__(
        self, study: Study, settings: Settings, statistics: Statistics, money: Money
    ) -> None:
        self._study, self._settings, years = (
            study.with_cases([replace(study.main_case, prices=0 * study.main_case.prices)]),
            settings,
            money.years,
        )
        by_year = money.by_year if years.has_growth else np.array([money.annual])
        total = len(by_year) * len(study.main_case.horizon)
        self.is_sampled, count = (
            total > settings.curtailment_samples,
            min(total, settings.curtailment_samples),
        )
        # One from each stretch, at random: even steps could keep meeting the same hour of the day.
        edges = np.arange(count + 1) * total // count
        self.years, self._steps = np.divmod(
            np.random.default_rng(0).integers(edges[:-1], edges[1:]), len(study.main_case.horizon)
        )
        hours = (
            np.diff(edges)
            * study.main_case.horizon.step_hours
            * study.main_case.horizon.repeats_per_year
        )
        rate = study.options.economics.curtailment_cost_per_mwh or 0
        self._value_per_mw = (
            by_year[self.years] * hours * np.maximum(study.main_case.prices[self._steps] + rate, 0)
        )
        self._interval, growth = (
            statistics.interval_at[self._steps],
            years.growth_factors(self.years[:, None]),
        )
        self._demand = Growing.at(study, self._steps).times(growth)
        own = element_controls.Curtailment.available(study, [(study.main_case, self._steps)])
        self._infeed = own.upper * growth["sgen"]

    def value(self, change: Complexes, waived_from: Floats, upstream_mva: Floats) -> float:
        """In present value, with the batteries' `change` in demand by interval. Each limit counts until its year."""
        grid, batteries = self._study.main_case.grid, change[self._interval]
        if not self._infeed.any():
            return 0.0
        if not self._settings.reactive_export and batteries.imag.any():
            batteries = self._without_reactive_export(batteries)
        demand = self._demand + batteries
        broken = self._broken(demand) & (self.years[:, None] < waived_from)
        rows = np.flatnonzero(broken.any(axis=1) & self._infeed.any(axis=1))
        # A limit that is still broken with less generation, and with none, is not one that curtailing can hold.
        waived = self.years[rows, None] >= waived_from
        waived |= np.all(
            [self._broken(demand[rows] + share * self._infeed[rows]) for share in (0, 0.5, 1)],
            axis=0,
        )
        waived[:, grid.limits.scale < 0] |= broken[rows][:, grid.limits.scale < 0]
        curable = np.flatnonzero((broken[rows] & ~waived).any(axis=1))
        parts = [
            curable[first : first + STEPS_AT_ONCE]
            for first in range(0, len(curable), STEPS_AT_ONCE)
        ]

        def least(part: Ints) -> Floats:
            return self._least(
                rows[part], demand[rows[part]], batteries[rows[part]].imag, waived[part]
            )

        mw = np.zeros(len(demand))
        mw[rows[curable]] = np.concatenate(
            [[], *parallel_map(least, parts, self._study.options.n_jobs)]
        )
        return float(self._value_per_mw @ np.maximum(mw, self._for_upstream(demand, upstream_mva)))

    def _for_upstream(self, demand: Complexes, most_mva: Floats) -> Floats:
        """The MW that keep the export within the capacity above the slacks, with all generation cut alike."""
        grid, share = self._study.main_case.grid, np.zeros(len(demand))

        def exports_too_much(rows: Ints) -> Bools:
            cut = demand[rows] + share[rows, None] * self._infeed[rows]
            through = import_mva(grid, cut, estimated_voltage(grid, cut))
            return (through.real < 0) & (np.abs(through) > most_mva[rows])

        rows = np.flatnonzero(np.isfinite(most_mva))
        if len(rows) and len(rows := rows[exports_too_much(rows)]):
            share[rows] = 0.5
            for halving in range(2, BISECTIONS):
                share[rows] += np.where(exports_too_much(rows), 1, -1) / 2**halving
        return share * self._infeed.sum(axis=1)

    def _broken(self, demand: Complexes) -> Bools:
        limits = self._study.main_case.grid.limits
        return (
            limits.excess(
                limits.readings(
                    power_flow(self._study.main_case.grid, demand, tolerance_pu=PRECISION_PU)
                )
            )
            > 1
        )

    def _without_reactive_export(self, batteries: Complexes) -> Complexes:
        """(22)."""
        grid, fed = self._study.main_case.grid, -batteries.imag.sum(axis=1)
        room = np.maximum(
            import_mva(grid, self._demand, estimated_voltage(grid, self._demand)).imag, 0
        )
        kept = np.divide(room, fed, out=np.ones(len(fed)), where=fed > room)
        return batteries.real + 1j * kept[:, None] * batteries.imag

    def _least(self, rows: Ints, demand: Complexes, reactive: Floats, waived: Bools) -> Floats:
        """The shared dispatch, without batteries, solves the linearised problem and corrects it in AC."""
        study, ones, infeed = self._study, np.ones(len(rows)), self._infeed[rows]
        at_rest = np.zeros(infeed.shape)
        curtailment = element_controls.Curtailment(  # (20)
            values=at_rest,
            lower=at_rest,
            upper=infeed,
            demand_per_unit=np.ones(infeed.shape, complex),
        )
        reactive_cut = BatteryReactivePowerCut(  # (21)
            values=at_rest,
            lower=at_rest,
            upper=np.abs(reactive),
            demand_per_unit=-1j * np.sign(reactive),
        )
        relief = ControlSet(
            (curtailment, reactive_cut), np.outer([RATE, REACTIVE_RATE], ones), infeed.shape[1]
        )
        problem = DispatchProblem(
            timeline=Timeline(
                [Period(study.main_case, self._steps[rows])], coarse=False, demand_mva=demand
            ),
            battery=study.options.battery,
            nodes=rows[:0],
            sizes=FixedSizes(ones[:0], ones[:0]),
            controls=relief,
            slack_cost_per_mw=PENALTY * ones,
            margin=0,
            unit_mw=float(infeed.max()),
            cost_scale=0.01 * RATE * float(infeed.sum()),
            solver=study.solver,
            limits_cycles=False,
            waived=waived,
        )
        return solve_dispatch(problem).dispatch.control_values[0].sum(axis=1)
