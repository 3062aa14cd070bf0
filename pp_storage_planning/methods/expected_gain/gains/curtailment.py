"""The curtailment gain, (19) to (24) in the paper: the value of the generation that is saved.

    gain = cost in the base case − cost with batteries
    cost = Σ_k w_y(k) h_k max(π_k + c, 0) P_k

    Symbol  Meaning
    k       a sample: one step of the profiles, with the demand grown to its year y(k)
    h_k     the hours of that year that it stands for
    π_k     the price per MWh at that step
    c       `Economics.curtailment_cost_per_mwh`; if that is None, there is no such gain
    P_k     the curtailment of sgens, in MW

P_k is the larger of two figures: the least that holds the limits in the AC power flow, and the
equal share of all sgens that keeps the export within the upstream capacity. A violation that
curtailment cannot cure costs nothing here.

Both costs use the same samples. These are real steps, since mean days would hide the few hours that
need curtailment. The batteries keep the active power of their strategy. Their reactive power may be
turned down at a step, by (21) and (22). An asset whose upgrade has a price needs no curtailment
from the year of that upgrade on.

The gain is not concave in the strategy, so it is not part of the objective. The voltage term stands
in for it there.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.grid.power_flow.controls import PowerControl
from pp_storage_planning.grid.power_flow.flows import import_mva
from pp_storage_planning.grid.power_flow.limits import is_violation
from pp_storage_planning.grid.power_flow.solver import estimated_voltage, power_flow
from pp_storage_planning.inputs.horizon import Horizon
from pp_storage_planning.methods.expected_gain.discounting import Discounting
from pp_storage_planning.methods.expected_gain.mean_days import DemandByGrowth, MeanDays
from pp_storage_planning.methods.expected_gain.settings import ExpectedGainSettings
from pp_storage_planning.operation.controls import ControlSet
from pp_storage_planning.operation.dispatch import solve_dispatch
from pp_storage_planning.operation.element_controls import Curtailment
from pp_storage_planning.operation.problem import DispatchProblem, FixedSizes
from pp_storage_planning.operation.timeline import PRECISION_PU, Period, Timeline
from pp_storage_planning.solving.parallel import parallel_map
from pp_storage_planning.study.study import Study

SAMPLES_PER_PROBLEM = 300  # samples do not couple, so they are solved in batches
TESTED_SHARES = (0, 0.5, 1)  # of the generation, curtailed to see whether that holds a limit
BISECTIONS = 16  # of the share that is curtailed for the upstream assets

# The costs in the problem that finds P_k. Only their ratios count. The losses cost less than 0.1.
CURTAILMENT_COST_PER_MW = 100.0
REACTIVE_CUT_COST_PER_MVAR = 0.1
LIMIT_SLACK_COST_PER_MW = 1e5
COST_SCALE_SHARE = 0.01  # of curtailing all generation: the rough size of the optimum


class BatteryReactivePowerCut(PowerControl):
    """Turns down the reactive power that the strategy gives the batteries."""

    unit = "Mvar"


@dataclass(frozen=True, kw_only=True)
class StepSamples:
    """Steps from all the years. Arrays are by sample."""

    year: Ints
    step: Ints  # of the profiles
    hours: Floats  # of its year, for which it stands
    is_complete: bool  # whether no step of any year is left out

    @classmethod
    def draw(cls, horizon: Horizon, year_count: int, max_count: int) -> StepSamples:
        """Cut the steps of all years into equal stretches, and draw one step from each.

        Evenly spaced steps could keep meeting the same hour of the day. The seed is fixed.
        """
        step_count = year_count * len(horizon)
        sample_count = min(step_count, max_count)
        edges = np.arange(sample_count + 1) * step_count // sample_count
        positions = np.random.default_rng(0).integers(edges[:-1], edges[1:])
        year, step = np.divmod(positions, len(horizon))
        return cls(
            year=year,
            step=step,
            hours=np.diff(edges) * horizon.step_hours * horizon.repeats_per_year,
            is_complete=step_count <= max_count,
        )


class CurtailmentCost:
    """The cost of curtailment over the planning horizon, with or without batteries.

    Attributes:
        samples: The steps on which it is worked out.
    """

    def __init__(
        self,
        study: Study,
        settings: ExpectedGainSettings,
        mean_days: MeanDays,
        discounting: Discounting,
    ) -> None:
        case = study.main_case
        self._grid = case.grid
        self._may_export_reactive = settings.reactive_export
        # The curtailment is to be the least in MW, whatever the energy costs.
        self._unpriced_study = study.with_cases([replace(case, prices=np.zeros_like(case.prices))])

        if discounting.years.has_growth:
            year_weights = discounting.year_weights
        else:
            year_weights = np.array([discounting.horizon_weight])  # year 0 stands for them all
        samples = StepSamples.draw(case.horizon, len(year_weights), settings.curtailment_samples)
        self.samples = samples
        self._interval_of_sample = mean_days.calendar.interval_of_step[samples.step]

        compensation_per_mwh = study.options.economics.curtailment_cost_per_mwh or 0
        cost_per_mwh = np.maximum(case.prices[samples.step] + compensation_per_mwh, 0)
        self._cost_per_mw = year_weights[samples.year] * samples.hours * cost_per_mwh  # by sample

        # The demand and the generation are sample by node.
        growth = discounting.years.growth_factors(samples.year[:, None])
        self._base_demand_mva = DemandByGrowth.at(case, samples.step).grown(growth)
        generation_in_year_0_mw = Curtailment.available(study, [(case, samples.step)]).upper
        self._generation_mw = generation_in_year_0_mw * growth["sgen"]

    def present_value(
        self, demand_change_mva: Complexes, upgrade_year: Floats, upstream_mva: Floats
    ) -> float:
        """Return the cost of all the curtailment that a strategy leaves.

        Args:
            demand_change_mva: The batteries' power, interval by node.
            upgrade_year: By limit: the year from which it no longer counts, or infinity.
            upstream_mva: By sample: the capacity above the slack buses, or infinity.
        """
        if not self._generation_mw.any():
            return 0.0
        battery_mva = demand_change_mva[self._interval_of_sample]  # sample by node
        if not self._may_export_reactive and battery_mva.imag.any():
            battery_mva = self._without_reactive_export(battery_mva)
        demand_mva = self._base_demand_mva + battery_mva

        for_limits_mw = self._curtailment_for_limits_mw(demand_mva, battery_mva.imag, upgrade_year)
        for_upstream_mw = self._curtailment_for_upstream_mw(demand_mva, upstream_mva)
        return float(self._cost_per_mw @ np.maximum(for_limits_mw, for_upstream_mw))

    def _without_reactive_export(self, battery_mva: Complexes) -> Complexes:
        """Scale the batteries' reactive power down to what the grid imports without them (22)."""
        fed_mvar = -battery_mva.imag.sum(axis=1)  # by sample
        imported_mvar = np.maximum(self._import_mva(self._base_demand_mva).imag, 0)
        exports = fed_mvar > imported_mvar
        kept_share = np.divide(imported_mvar, fed_mvar, out=np.ones(len(fed_mvar)), where=exports)
        return battery_mva.real + 1j * kept_share[:, None] * battery_mva.imag

    def _curtailment_for_limits_mw(
        self, demand_mva: Complexes, battery_mvar: Floats, upgrade_year: Floats
    ) -> Floats:
        """Return the least curtailment for the voltages (23) and the currents (24), by sample."""
        is_upgraded = self.samples.year[:, None] >= upgrade_year  # sample by limit
        is_violated = self._is_violated(demand_mva) & ~is_upgraded
        congested = np.flatnonzero(is_violated.any(axis=1) & self._generation_mw.any(axis=1))

        # From here on, rows are the congested samples.
        is_violated = is_violated[congested]
        is_waived = is_upgraded[congested] | self._is_incurable(congested, demand_mva, is_violated)
        curable_rows = np.flatnonzero((is_violated & ~is_waived).any(axis=1))

        def solve_batch(rows: Ints) -> Floats:
            samples = congested[rows]
            return self._least_curtailment_mw(
                samples, demand_mva[samples], battery_mvar[samples], is_waived[rows]
            )

        batches = [
            curable_rows[first : first + SAMPLES_PER_PROBLEM]
            for first in range(0, len(curable_rows), SAMPLES_PER_PROBLEM)
        ]
        mw_by_batch = parallel_map(solve_batch, batches, self._unpriced_study.options.n_jobs)
        curtailed_mw = np.zeros(len(demand_mva))
        for rows, batch_mw in zip(batches, mw_by_batch, strict=True):
            curtailed_mw[congested[rows]] = batch_mw
        return curtailed_mw

    def _is_incurable(self, samples: Ints, demand_mva: Complexes, is_violated: Bools) -> Bools:
        """Return the violations that curtailment cannot cure, for each of `samples` by limit.

        Those are the undervoltages, and all that remain at each of the `TESTED_SHARES`.
        """
        is_violated_by_share = [
            self._is_violated(demand_mva[samples] + share * self._generation_mw[samples])
            for share in TESTED_SHARES
        ]
        is_lower_limit = self._grid.limits.is_lower_limit
        return np.all(is_violated_by_share, axis=0) | (is_violated & is_lower_limit)

    def _least_curtailment_mw(
        self, samples: Ints, demand_mva: Complexes, battery_mvar: Floats, is_waived: Bools
    ) -> Floats:
        """Solve (19) for some samples, and return the total curtailment of each.

        The shared dispatch solves the linearised problem and corrects it in AC. It gets no
        batteries to dispatch, since their power is part of `demand_mva`.
        """
        study = self._unpriced_study
        generation_mw = self._generation_mw[samples]  # sample by node
        at_rest = np.zeros(generation_mw.shape)
        curtailment = Curtailment(  # (20)
            values=at_rest,
            lower=at_rest,
            upper=generation_mw,
            demand_per_unit=np.ones(generation_mw.shape, complex),
        )
        reactive_cut = BatteryReactivePowerCut(  # (21)
            values=at_rest,
            lower=at_rest,
            upper=np.abs(battery_mvar),
            demand_per_unit=-1j * np.sign(battery_mvar),
        )
        control_costs = np.outer(  # control by sample
            [CURTAILMENT_COST_PER_MW, REACTIVE_CUT_COST_PER_MVAR], np.ones(len(samples))
        )
        period = Period(study.main_case, self.samples.step[samples])
        problem = DispatchProblem(
            timeline=Timeline([period], coarse=False, demand_mva=demand_mva),
            battery=study.options.battery,
            site_nodes=np.zeros(0, int),
            sizes=FixedSizes(np.zeros(0), np.zeros(0)),
            controls=ControlSet((curtailment, reactive_cut), control_costs, self._grid.node_count),
            slack_cost_per_mw=np.full(len(samples), LIMIT_SLACK_COST_PER_MW),
            margin_tolerances=0,
            unit_mw=float(generation_mw.max()),
            cost_scale=COST_SCALE_SHARE * CURTAILMENT_COST_PER_MW * float(generation_mw.sum()),
            solver=study.solver,
            has_cycle_limit=False,
            is_waived=is_waived,
        )
        curtailed_mw, _reactive_cut_mvar = solve_dispatch(problem).dispatch.control_values
        return curtailed_mw.sum(axis=1)

    def _curtailment_for_upstream_mw(self, demand_mva: Complexes, upstream_mva: Floats) -> Floats:
        """Return the curtailment that keeps the export within `upstream_mva`, by sample.

        All sgens lose the same share, which is found by bisection.
        """
        share = np.zeros(len(demand_mva))

        def exports_too_much(samples: Ints) -> Bools:
            curtailed_mw = share[samples, None] * self._generation_mw[samples]
            imported_mva = self._import_mva(demand_mva[samples] + curtailed_mw)
            return (imported_mva.real < 0) & (np.abs(imported_mva) > upstream_mva[samples])

        samples = np.flatnonzero(np.isfinite(upstream_mva))
        if len(samples):
            samples = samples[exports_too_much(samples)]
        if len(samples):
            share[samples] = 0.5
            share_step = 0.5
            for _ in range(BISECTIONS):
                share_step /= 2
                share[samples] += np.where(exports_too_much(samples), share_step, -share_step)
        return share * self._generation_mw.sum(axis=1)

    def _is_violated(self, demand_mva: Complexes) -> Bools:
        """Return which limits the AC power flow violates, sample by limit."""
        limits = self._grid.limits
        voltage_pu = power_flow(self._grid, demand_mva, tolerance_pu=PRECISION_PU)
        return is_violation(limits.excess(limits.readings(voltage_pu)))

    def _import_mva(self, demand_mva: Complexes) -> Complexes:
        """Return the power that enters through the slack buses, by sample."""
        return import_mva(self._grid, demand_mva, estimated_voltage(self._grid, demand_mva))
