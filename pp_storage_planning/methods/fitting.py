"""Fits sizes that came from a convex problem to the rules of `Siting`, which are not convex.

Sizes are a frame with `sn_mva` and `max_e_mwh`, and one row for each bus.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_storage_planning.formulations.storage import duration_range_hours
from pp_storage_planning.operation.costs import site_capital, total_capital
from pp_storage_planning.options import Battery, Siting

BISECTIONS = 50
SMALLEST_SHARE = 1e-3  # to which the sites may shrink before one is dropped


def size_capital(battery: Battery, sizes: pd.DataFrame) -> pd.Series:
    """The up-front cost of each site's power and energy, without that of the site itself."""
    with_site = site_capital(battery, sizes.sn_mva.to_numpy(), sizes.max_e_mwh.to_numpy())
    return pd.Series(with_site, sizes.index) - battery.cost_per_site


def largest_first(battery: Battery, sizes: pd.DataFrame) -> pd.DataFrame:
    """Sorted by their capital, and then by their energy."""
    order = np.lexsort([-sizes.max_e_mwh.to_numpy(), -size_capital(battery, sizes).to_numpy()])
    return sizes.iloc[order]


def within_ranges(battery: Battery, siting: Siting, sizes: pd.DataFrame) -> pd.DataFrame:
    """Within the bounds per site, and grown into the duration range where those allow."""
    shortest_hours, longest_hours = duration_range_hours(battery)
    min_e_mwh = siting.min_e_mwh or 0
    max_e_mwh = siting.max_e_mwh or np.inf
    min_sn_mva = max(siting.min_sn_mva or 0, min_e_mwh / longest_hours)
    max_sn_mva = min(siting.max_sn_mva or np.inf, max_e_mwh / shortest_hours)

    for_energy_mva = sizes.max_e_mwh.clip(upper=max_e_mwh) / longest_hours
    sn_mva = sizes.sn_mva.clip(lower=for_energy_mva).clip(min_sn_mva, max_sn_mva)
    e_mwh = sizes.max_e_mwh.clip(shortest_hours * sn_mva, longest_hours * sn_mva)
    return pd.DataFrame({"sn_mva": sn_mva, "max_e_mwh": e_mwh.clip(min_e_mwh, max_e_mwh)})


def fit_to_siting(battery: Battery, siting: Siting, sizes: pd.DataFrame) -> pd.DataFrame:
    """Within every bound. Over budget, all sites shrink alike, and if need be the smallest go."""
    sizes = largest_first(battery, sizes[sizes.sn_mva > 0])[: siting.max_sites]
    while len(sizes) and not _is_affordable(battery, siting, sizes * SMALLEST_SHARE):
        sizes = sizes[:-1]
    if _is_affordable(battery, siting, sizes):
        return within_ranges(battery, siting, sizes)

    affordable_share = SMALLEST_SHARE
    too_large_share = 1.0
    for _ in range(BISECTIONS):
        share = (affordable_share + too_large_share) / 2
        if _is_affordable(battery, siting, sizes * share):
            affordable_share = share
        else:
            too_large_share = share
    return within_ranges(battery, siting, sizes * affordable_share)


def keeps_overall_bounds(battery: Battery, siting: Siting, sizes: pd.DataFrame) -> bool:
    """Whether the sites together keep the budget and `max_sites`, which tie a grid's parts."""
    has_few_enough = siting.max_sites is None or len(sizes) <= siting.max_sites
    return has_few_enough and (
        siting.budget is None or total_capital(battery, sizes) <= siting.budget
    )


def _is_affordable(battery: Battery, siting: Siting, sizes: pd.DataFrame) -> bool:
    built = within_ranges(battery, siting, sizes)
    spent = size_capital(battery, built).sum() + len(built) * battery.cost_per_site
    return siting.budget is None or spent <= siting.budget
