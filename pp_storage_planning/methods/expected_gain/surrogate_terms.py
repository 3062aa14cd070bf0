"""The two terms that stand in for the curtailment gain and the upgrade gain in the objective.

Neither is money, and neither is discounted. Their weights turn them into money, only to steer the
solver towards strategies that may have those gains. They never count towards the net gain.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_storage_planning.arrays import Complexes
from pp_storage_planning.formulations.linearised_flow import LinearisedFlow
from pp_storage_planning.inputs.years import Years
from pp_storage_planning.methods.expected_gain.mean_days import MeanDays


@dataclass(frozen=True, order=True)
class Weights:
    """What the objective pays for the two terms. Weights sort by their fields, in this order.

    Attributes:
        voltage: ω₁, in money for each pu² × hour of the voltage term.
        peak: ω₂, in money for each MW of the peak term.
        most_saved_mw: Shaving more than this off the peak earns nothing more.
    """

    voltage: float = 0.0
    peak: float = 0.0
    most_saved_mw: float = np.inf


class VoltageTerm:
    """Stands in for the curtailment gain: voltages nearer to 1 pu need less curtailment.

    It is (17), the fall of the squared voltage deviations in a mean year, in pu² × hours:

        Γ_vol = Σ_t H_t Σ_buses (e² in the base case − e² with batteries)

    e is a bus's deviation from 1 pu by the linearised power flow. As for the losses, the difference
    is linear in the demand, so the mean demand of the years gives the mean over the years.
    """

    def __init__(self, flow: LinearisedFlow, mean_days: MeanDays, years: Years) -> None:
        self._flow = flow
        self._yearly_hours = mean_days.intervals.weighted_hours
        self._demand_mva = mean_days.demand.mean_over_years(years, years.year_fractions)

    def added_deviation(self, demand_change_mva: Complexes) -> float:
        """Return −Γ_vol, in pu² × hours."""
        with_batteries = self._flow.squared_deviation(self._demand_mva + demand_change_mva)
        base_case = self._flow.squared_deviation(self._demand_mva)
        return float(self._yearly_hours @ (with_batteries - base_case))

    def marginal_deviation(self, demand_change_mva: Complexes) -> Complexes:
        """Return the gradient of `added_deviation` by MW + j Mvar drawn, interval by node."""
        gradient = self._flow.deviation_gradient(self._demand_mva + demand_change_mva)
        return self._yearly_hours[:, None] * gradient


class PeakTerm:
    """Stands in for the upgrade gain: a lower peak lets upgrades wait.

    It is the peak of the base case less the peak with batteries, in MW. The peak, Δ in (34), is the
    largest mean active power (26) through the slack buses, without losses. It is taken over all
    intervals of the first and the last year, and over both directions.

    Attributes:
        max_import_mw: By interval: the larger of the two years' net demands in the base case.
        min_import_mw: The smaller one. It is negative for an export.
        base_peak_mw: The peak of the base case.
    """

    def __init__(self, mean_days: MeanDays, years: Years) -> None:
        demands_mva = mean_days.demand.in_first_and_last_year(years)
        # This is year by interval.
        self._import_mw = np.array([demand_mva.real.sum(axis=1) for demand_mva in demands_mva])
        self.max_import_mw = self._import_mw.max(axis=0)
        self.min_import_mw = self._import_mw.min(axis=0)
        self.base_peak_mw = float(np.abs(self._import_mw).max())

    def saved_mw(self, demand_change_mva: Complexes) -> float:
        """Return how much the batteries take off the peak."""
        import_mw = self._import_mw + demand_change_mva.real.sum(axis=1)
        return self.base_peak_mw - float(np.abs(import_mw).max())
