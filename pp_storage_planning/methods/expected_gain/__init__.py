"""The business case of batteries over the years: five expected gains against the costs, all in present value."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from pp_storage_planning.methods.base import Decision, Method
from pp_storage_planning.methods.expected_gain.procedure import Procedure
from pp_storage_planning.methods.expected_gain.settings import Settings
from pp_storage_planning.progress import Progress
from pp_storage_planning.study.study import Study


@dataclass(frozen=True, kw_only=True)
class ExpectedGain(Settings, Method):
    """Whole units of storage with the highest net gain over the years. It builds what pays, not what the limits need.

    After "A methodology for optimal distributed storage planning in smart distribution grids". For radial and meshed
    nets. `Economics` has the horizon, the growth, the inflation and the costs of upgrades.

    Attributes:
        unit_kva: Ratings are whole multiples of this. By default a round size that suits the grid.
        unit_kwh: Likewise for the nameplate energy. By default one hour of `unit_kva`.
        segments: The parts of the year. Each has its own daily strategy.
        peak_hours: The hours, from 0 to 23, in which batteries discharge; they charge in the others. By default those
            above the day's mean price, or with a flat price above its mean demand.
        saifi: Interruptions a year. At 0, resilience is worth nothing.
        interruption_cost_per_mwh: Of the energy that is not supplied in one.
        interruption_hours: How long one lasts. No more energy counts than the load would draw in that time.
        interruption_shares: How likely one is in each of the 24 hours, or in each hour of each segment. Only the
            ratios count. By default all hours are alike.
        replace_inverter: Whether the inverter is bought again after `Battery.lifetime_years`, or only the cells.
        upkeep_per_kva_year: The upkeep, in place of `Battery.maintenance_percent_per_year`.
        reactive_export: Whether batteries may send reactive power up through the slacks.
        upstream: Assets above the slacks that all power passes: by name, the MVA and the cost of an upgrade.
        confidence: The quantile of load and generation that counts as extreme, and so decides the upgrades.
        curtailment_samples: At most this many steps of all the years are simulated for the curtailment.
        voltage_weight: ω₁, in money for each pu² of deviation at one bus in one hour of a mean year. One number or
            several to try. By default a grid of them is searched.
        peak_weight: ω₂, in money for each MW of the peak at the slacks. Likewise.
        target_gap: The solve for the best pair of weights stops at this gap.
        time_limit_s: The whole search stops after about this many seconds. None sets no limit.
        patience: A solve also stops once this many iterations have not halved its gap. None never does.
    """

    name: ClassVar[str] = "expected_gain"
    _looks_ahead: ClassVar[bool] = True

    def _decide(self, study: Study, progress: Progress) -> Decision:
        return Procedure(study, self, progress).decide()
