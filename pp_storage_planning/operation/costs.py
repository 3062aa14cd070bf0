"""What batteries cost, up front and per year."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Floats
from pp_storage_planning.inputs.years import Years
from pp_storage_planning.options import Battery, Economics, UpgradeCosts


@dataclass(frozen=True)
class UnitCosts:
    """What a battery costs for each MVA, for each MWh, and for its site."""

    per_mva: float
    per_mwh: float
    per_site: float

    @property
    def per_size(self) -> Floats:
        """The costs per MVA and per MWh."""
        return np.array([self.per_mva, self.per_mwh], float)

    def as_array(self) -> Floats:
        """The costs per MVA, per MWh and per site."""
        return np.array([self.per_mva, self.per_mwh, self.per_site], float)

    def times(self, factor: float) -> UnitCosts:
        return UnitCosts(self.per_mva * factor, self.per_mwh * factor, self.per_site * factor)

    def total(self, sn_mva: float, e_mwh: float, site_count: int) -> float:
        """The cost of so many sites, with so much power and energy together."""
        return float(self.as_array() @ [sn_mva, e_mwh, site_count])


def unit_capital(battery: Battery) -> UnitCosts:
    """The up-front costs."""
    return UnitCosts(1e3 * battery.cost_per_kva, 1e3 * battery.cost_per_kwh, battery.cost_per_site)


def site_capital(battery: Battery, sn_mva: Floats, e_mwh: Floats) -> Floats:
    """By site: its up-front cost."""
    costs = unit_capital(battery)
    return costs.per_mva * sn_mva + costs.per_mwh * e_mwh + costs.per_site


def total_capital(battery: Battery, sites: pd.DataFrame) -> float:
    """The up-front cost of all `sites` together."""
    return float(site_capital(battery, sites.sn_mva.to_numpy(), sites.max_e_mwh.to_numpy()).sum())


def annuity_factor(asset: Battery | UpgradeCosts, economics: Economics) -> float:
    """The yearly payment that repays a capital of 1 over the asset's life."""
    return 1 / annuity_value(asset.lifetime_years, economics)


def annuity_value(years: float, economics: Economics) -> float:
    """The present value of 1 at the end of each of so many years: (1 − (1 + r)⁻ⁿ) / r."""
    rate = economics.discount_rate
    if not rate:
        return years
    return float(-np.expm1(-years * np.log1p(rate)) / rate)


def yearly_share(battery: Battery, economics: Economics) -> float:
    """The share of the capital that each year bears: annuity and maintenance."""
    return annuity_factor(battery, economics) + battery.maintenance_percent_per_year / 100


def present_value(battery: Battery, years: Years) -> float:
    """What owning batteries costs over the `years`, for each unit of their `yearly_share`.

    The annuity stays the same from year to year, while maintenance follows inflation.
    """
    annuity = annuity_factor(battery, years.economics)
    maintenance = battery.maintenance_percent_per_year / 100
    over_the_years = (
        annuity * years.discount_factors.sum() + maintenance * years.inflated_discount_factors.sum()
    )
    return float(over_the_years / (annuity + maintenance))
