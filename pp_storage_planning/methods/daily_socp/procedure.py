"""The paper's procedure, from its section 2.

1. Size a battery at every candidate, for each day by itself: (1) to (16).
2. Take a quantile of each bus's daily sizes.
3. Keep the buses with the larger sizes, and repeat 1 and 2 with only those: (25) and (26).
4. Fit the sizes to `Siting`. The paper lacks this step, but a day's bounds and budget do not hold
   for a sum of quantiles.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_storage_planning.inputs.sites import site_table
from pp_storage_planning.methods.base import Decision
from pp_storage_planning.methods.daily_socp import report
from pp_storage_planning.methods.daily_socp.daily_inputs import DailyInputs
from pp_storage_planning.methods.daily_socp.quantiles import PassSizes
from pp_storage_planning.methods.daily_socp.second_pass import (
    choose_buses,
    reaches_min_size,
    size_again,
)
from pp_storage_planning.methods.daily_socp.settings import DailySocpSettings
from pp_storage_planning.methods.daily_socp.sizing_pass import SizingPass
from pp_storage_planning.methods.fitting import fit_to_siting
from pp_storage_planning.operation.operator import Operator
from pp_storage_planning.operation.year_table import with_and_without
from pp_storage_planning.progress import Progress
from pp_storage_planning.study.study import Study
from pp_storage_planning.wording import listing

NOTED_CHANGE_SHARE = 1e-3  # a size that is fitted by less than this share gets no note


def decide(study: Study, settings: DailySocpSettings, progress: Progress) -> Decision:
    """Choose the sites and sizes by the steps above."""
    net = study.main_case.net
    if not len(study.candidates):
        return Decision(Operator(study, site_table(net, [], [], []), progress))
    inputs = DailyInputs.of(study, settings)
    notes = [*inputs.notes, *report.assumption_notes(inputs)]

    # Steps 1 and 2.
    first_pass = size_at_every_candidate(inputs, progress)
    first_sizes = first_pass.at_quantile(settings.quantile)

    # Step 3.
    last_pass = first_pass
    sizes = first_sizes
    kept = choose_buses(study.options.battery, study.options.siting, first_sizes)
    if 0 < len(kept) < len(first_sizes):
        last_pass = size_again(inputs, first_pass.days, first_sizes, kept, progress)
        sizes = last_pass.at_quantile(settings.quantile)
        notes.append(
            f"The first pass sized {len(first_sizes)} buses, "
            f"and the second pass {len(last_pass.buses)} of them."
        )

    # Step 4.
    built = _sizes_to_build(study, sizes, notes)

    operator = Operator(
        study, site_table(net, built.index, built.sn_mva, built.max_e_mwh), progress
    )
    day_table = last_pass.day_table(built)
    quantile_table = last_pass.quantile_table()
    details = {
        "first_pass": first_sizes,
        "days": day_table,
        "daily_sn_mva": last_pass.sn_mva,
        "daily_e_mwh": last_pass.e_mwh,
        "quantiles": quantile_table,
        "year": with_and_without(operator, inputs.inverter_mva),  # the paper's Table 1
    }
    notes += report.status_notes(day_table)
    notes += report.quantile_notes(inputs, quantile_table)
    if last_pass is not first_pass:
        notes += report.first_pass_notes(first_pass.days)
    obstacles = report.obstacles(inputs, day_table, quantile_table)
    return Decision(operator, details=details, notes=tuple(notes), obstacles=obstacles)


def size_at_every_candidate(inputs: DailyInputs, progress: Progress) -> PassSizes:
    """Run the first pass. Its budget pays for one site, the fewest that a plan can build."""
    buses = inputs.study.candidates.index
    days = SizingPass(inputs, buses, site_count=1).run(range(len(inputs.days)), progress)
    return PassSizes(inputs, buses, days)


def _sizes_to_build(study: Study, sizes: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Return the sizes within all bounds of `Siting`, and add to `notes` what that changed.

    A battery below the smallest size is raised to it if the base case has a violation. Otherwise
    it is not built.
    """
    siting = study.options.siting
    has_violation = study.main_case.without_batteries.violated.any()
    is_too_small = ~reaches_min_size(siting, sizes)
    if not has_violation and is_too_small.any():
        buses = listing(sizes.index[is_too_small])
        notes.append(f"Bus {buses} stays below the size range, and no limit needs it.")
        sizes = sizes[~is_too_small]

    built = fit_to_siting(study.options.battery, siting, sizes)
    has_fewer_sites = len(built) < len(sizes)
    if has_fewer_sites or not np.allclose(built, sizes.loc[built.index], rtol=NOTED_CHANGE_SHARE):
        notes.append("The sizes at the quantile were changed to fit Siting.")
    return built
