"""Fits sizes that came from a convex problem to the rules of `Siting`, which are not convex."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_storage_planning.formulations.storage import planned_durations
from pp_storage_planning.operation.costs import capital
from pp_storage_planning.options import Battery, Siting

BISECTIONS = 50


def size_capital(battery: Battery, sizes: pd.DataFrame) -> pd.Series:
    """The up-front cost of each site's power and energy."""
    return (
        pd.Series(
            capital(battery, sizes.sn_mva.to_numpy(), sizes.max_e_mwh.to_numpy()), sizes.index
        )
        - battery.cost_per_site
    )


def largest_first(battery: Battery, sizes: pd.DataFrame) -> pd.DataFrame:
    order = np.lexsort([-sizes.max_e_mwh.to_numpy(), -size_capital(battery, sizes).to_numpy()])
    return sizes.iloc[order]


def within_ranges(battery: Battery, siting: Siting, sizes: pd.DataFrame) -> pd.DataFrame:
    """Within the bounds per site, and grown into the duration range where those allow."""
    shortest, longest = planned_durations(battery)
    least_mwh, most_mwh = siting.min_e_mwh or 0, siting.max_e_mwh or np.inf
    least_mva, most_mva = (
        max(siting.min_sn_mva or 0, least_mwh / longest),
        min(siting.max_sn_mva or np.inf, most_mwh / shortest),
    )
    rating = sizes.sn_mva.clip(lower=sizes.max_e_mwh.clip(upper=most_mwh) / longest).clip(
        least_mva, most_mva
    )
    capacity = sizes.max_e_mwh.clip(shortest * rating, longest * rating).clip(least_mwh, most_mwh)
    return pd.DataFrame({"sn_mva": rating, "max_e_mwh": capacity})


def fitted(battery: Battery, siting: Siting, sizes: pd.DataFrame) -> pd.DataFrame:
    """Within every bound. Over budget, all sites shrink alike, and the smallest go if that is not enough."""
    sizes = largest_first(battery, sizes[sizes.sn_mva > 0])[: siting.max_sites]

    def shrunk(share: float) -> pd.DataFrame:
        return within_ranges(battery, siting, sizes * share)

    def is_affordable(share: float) -> bool:
        spent = size_capital(battery, shrunk(share)).sum() + len(sizes) * battery.cost_per_site
        return siting.budget is None or spent <= siting.budget

    while len(sizes) and not is_affordable(1e-3):
        sizes = sizes[:-1]
    if is_affordable(1):
        return shrunk(1)
    low, high = 1e-3, 1.0
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if is_affordable(middle) else (low, middle)
    return shrunk(low)
