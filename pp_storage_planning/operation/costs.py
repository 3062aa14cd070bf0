"""What batteries cost, up front and per year."""

from __future__ import annotations

import numpy as np

from pp_storage_planning.arrays import Floats
from pp_storage_planning.inputs.years import Years
from pp_storage_planning.options import Battery, Economics, UpgradeCosts


def unit_capital(battery: Battery) -> Floats:
    """Up-front cost per MVA, per MWh and per site."""
    return np.array([1e3 * battery.cost_per_kva, 1e3 * battery.cost_per_kwh, battery.cost_per_site])


def capital(battery: Battery, sn_mva: Floats, e_mwh: Floats) -> Floats:
    """Up-front cost of each site."""
    per_mva, per_mwh, per_site = unit_capital(battery)
    return per_mva * sn_mva + per_mwh * e_mwh + per_site


def annuity_factor(asset: Battery | UpgradeCosts, economics: Economics) -> float:
    rate, years = economics.discount_rate, asset.lifetime_years
    return float(rate / -np.expm1(-years * np.log1p(rate))) if rate else 1 / years


def yearly_share(battery: Battery, economics: Economics) -> float:
    """The share of the capital that each year bears: annuity and maintenance."""
    return annuity_factor(battery, economics) + battery.maintenance_percent_per_year / 100


def present_value(battery: Battery, years: Years) -> float:
    """What owning batteries costs over the `years`, for each unit of their `yearly_share`. Upkeep follows inflation."""
    annuity, upkeep = (
        annuity_factor(battery, years.economics),
        battery.maintenance_percent_per_year / 100,
    )
    return float(
        (annuity * years.discounts.sum() + upkeep * years.real_discounts.sum()) / (annuity + upkeep)
    )
