"""The business case of batteries: five expected gains against the costs, all in present value.

Equation numbers in this folder are those of the paper that `ExpectedGain` names.

The year is split into segments, such as months, and each segment has one mean day (`mean_days`).
A strategy is a set of batteries, with their power in each interval of those days. It is the same
in all years, while load and generation grow.

A gain is the money that a strategy saves against the base case: the same grid, over the same
years, without new batteries. It may be negative. Each gain has a module in `gains` with its
formula:

    Gain          What is saved                                         In the objective
    arbitrage     the energy bill, by moving energy to the peak hours   itself
    losses        the price of the grid's active losses                 itself, at a price above 0
    resilience    the cost of energy not supplied in interruptions      itself
    curtailment   the value of the generation that must be curtailed    ω₁ × the voltage term
    upgrades      interest, by paying for the grid's upgrades later     ω₂ × the peak term

All gains and costs are in the currency of the prices, summed over the planning horizon, with the
money of year y multiplied by λʸ (`discounting`). The net gain (35) is the sum of the five gains
less the costs of the batteries (`battery_costs`).

The first three gains are concave in the strategy, so a solver can maximise them directly. The last
two are not, and only a simulation tells them. So there are three levels:

1. For given weights ω₁ and ω₂, `whole_units` finds the strategy with the best `objective`, in which
   two weighted terms stand in for the last two gains (`surrogate_terms`).
2. `appraisal` works out all five true gains of that strategy. The weighted terms are no part of
   them.
3. `weight_search` repeats both for many weights, and keeps the highest true net gain.

`procedure` sets all this up, and is the place to start reading.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from pp_storage_planning.methods.base import Decision, Method
from pp_storage_planning.methods.expected_gain.procedure import maximise_net_gain
from pp_storage_planning.methods.expected_gain.settings import ExpectedGainSettings
from pp_storage_planning.progress import Progress
from pp_storage_planning.study.study import Study


@dataclass(frozen=True, kw_only=True)
class ExpectedGain(ExpectedGainSettings, Method):
    """Whole units of storage with the highest net gain over the years.

    It builds what pays, not what the limits need. It follows "A methodology for optimal distributed
    storage planning in smart distribution grids", and takes radial and meshed nets. `Economics` has
    the horizon, the growth, the inflation and the costs of upgrades.

    Attributes:
        unit_kva: Ratings are whole multiples of this. By default a round size that suits the grid.
        unit_kwh: Likewise for the nameplate energy. By default one hour of `unit_kva`.
        segments: The number of parts of the year. Each has its own daily strategy.
        peak_hours: The hours, from 0 to 23, in which batteries discharge; they charge in the
            others. By default those above the day's mean price, or with a flat price above its mean
            demand.
        saifi: The number of interruptions a year. At 0, resilience is worth nothing.
        interruption_cost_per_mwh: The cost of the energy that is not supplied in an interruption.
        interruption_hours: How long one lasts. No more energy counts than the load would draw in
            that time.
        interruption_shares: How likely one is in each of the 24 hours, or in each hour of each
            segment. Only the ratios count. By default all hours are alike.
        replace_inverter: Whether the inverter is bought again after `Battery.lifetime_years`, or
            only the cells.
        upkeep_per_kva_year: The maintenance, in place of `Battery.maintenance_percent_per_year`.
        reactive_export: Whether batteries may send reactive power up through the slack buses.
        upstream: Assets above the slack buses, through which all power passes. By name, each has
            its capacity in MVA and the cost of its upgrade.
        confidence: The quantile of load and generation that counts as extreme, and so decides the
            upgrades.
        curtailment_samples: At most this many steps of all the years are simulated for the
            curtailment.
        voltage_weight: ω₁, in money for each pu² of deviation at one bus in one hour of a mean
            year. Give one number or several to try. By default a range of them is searched.
        peak_weight: ω₂, in money for each MW of the peak at the slack buses. Likewise.
        target_gap: The solve for the best pair of weights stops at this gap.
        time_limit_s: The whole search stops after about this many seconds. None sets no limit.
        patience: A solve also stops once this many iterations have not halved its gap. None never
            does.
    """

    name: ClassVar[str] = "expected_gain"
    _looks_ahead: ClassVar[bool] = True

    def _decide(self, study: Study, progress: Progress) -> Decision:
        return maximise_net_gain(study, self, progress)
