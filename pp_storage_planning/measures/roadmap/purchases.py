"""What must be bought for a solution in some year, given what was bought before."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Floats
from pp_storage_planning.inputs.sites import SITE_COLUMNS
from pp_storage_planning.inputs.years import Years
from pp_storage_planning.measures.equipment import Asset, Equipment
from pp_storage_planning.measures.roadmap.solutions import Solution
from pp_storage_planning.operation.costs import annuity_value, unit_capital
from pp_storage_planning.results.alternatives import (
    COMPENSATION,
    REGULATED_TRANSFORMER,
    REINFORCEMENT,
    STORAGE,
)
from pp_storage_planning.study.options import RunOptions

ROUNDING_SHARE = 1e-9  # sizes that differ by less are the same


@dataclass(frozen=True, kw_only=True)
class Purchase:
    """An asset, or some battery power and energy at a bus, that is bought at the start of a year.

    Attributes:
        year: That year.
        capital: What is paid then.
        lifetime_years: For so long it costs its annuity and upkeep.
        serves_until: When it must be replaced, in years from the start of the horizon.
        upkeep_share: The share of the capital that its maintenance costs each year.
        asset: What the place then has, or None for a battery.
        is_extension: Whether it adds to an earlier purchase for the same place.
        bus: That of a battery.
        sn_mva: The added rating of a battery.
        max_e_mwh: Its added energy.
        spare_gain: What that battery is expected to gain in a year in which it is not needed.
    """

    year: int
    capital: float
    lifetime_years: float
    serves_until: float
    upkeep_share: float = 0.0
    asset: Asset | None = None
    is_extension: bool = False
    bus: int = -1
    sn_mva: float = 0.0
    max_e_mwh: float = 0.0
    spare_gain: float = 0.0

    @property
    def measure(self) -> str:
        return STORAGE if self.asset is None else self.asset.measure


class Purchasing:
    """Decides on purchases, and prices them over the horizon."""

    def __init__(self, options: RunOptions, years: Years) -> None:
        self._options = options
        self._years = years
        self._year_numbers = years.numbers
        self._year_ends = years.numbers + years.year_fractions
        self._discount_factors = years.discount_factors
        self._inflated_discount_factors = years.inflated_discount_factors

    def in_service(self, purchases: Sequence[Purchase], year: int) -> list[Purchase]:
        """Those that last through the whole year."""
        end = self._year_ends[year] - ROUNDING_SHARE
        return [each for each in purchases if each.year <= year and each.serves_until >= end]

    def shortfall(self, solution: Solution, owned: list[Purchase], year: int) -> list[Purchase]:
        """What the solution needs beyond the purchases in service."""
        assets = (self._asset_shortfall(asset, owned, year) for asset in solution.equipment.assets)
        return [*filter(None, assets), *self._battery_shortfall(solution, owned, year)]

    def respects_siting(self, owned: list[Purchase]) -> bool:
        """Each solution does, but the batteries of several may be too many or cost too much."""
        siting = self._options.siting
        batteries = [each for each in owned if each.asset is None]
        if len({each.year for each in batteries}) < 2:
            return True
        if siting.max_sites is not None and len(_sizes_by_bus(batteries)) > siting.max_sites:
            return False
        return siting.budget is None or sum(each.capital for each in batteries) <= siting.budget

    def annuities(self, purchase: Purchase) -> Floats:
        """By year of the horizon."""
        economics = self._options.economics
        annuity = purchase.capital / annuity_value(purchase.lifetime_years, economics)
        return annuity * self._paid_share(purchase)

    def upkeep(self, purchase: Purchase) -> Floats:
        """By year of the horizon, at today's prices."""
        return purchase.capital * purchase.upkeep_share * self._paid_share(purchase)

    def present_cost(self, purchase: Purchase) -> float:
        """The annuity stays the same from year to year, while upkeep follows inflation."""
        return float(
            self.annuities(purchase) @ self._discount_factors
            + self.upkeep(purchase) @ self._inflated_discount_factors
        )

    def _paid_share(self, purchase: Purchase) -> Floats:
        """By year: how much of it lies within the purchase's life."""
        # One that lasts less than a year is bought again and again, and so is paid all year.
        life_end = purchase.year + max(purchase.lifetime_years, 1)
        share = (life_end - self._year_numbers) / (self._year_ends - self._year_numbers)
        return np.clip(share, 0, 1) * (self._year_numbers >= purchase.year)

    def _asset_shortfall(self, needed: Asset, owned: list[Purchase], year: int) -> Purchase | None:
        earlier = _largest_for(needed, owned)
        purchase = Purchase(
            year=year,
            capital=needed.capital,
            lifetime_years=needed.lifetime_years,
            serves_until=year + max(needed.lifetime_years, 1),
            asset=needed,
        )
        if earlier is None or earlier.asset is None:
            return purchase
        if earlier.asset.size >= needed.size * (1 - ROUNDING_SHARE):
            return None
        if earlier.asset.kind != needed.kind or needed.measure == REGULATED_TRANSFORMER:
            return purchase
        added_capital = needed.capital - earlier.asset.capital
        if needed.measure == COMPENSATION:
            added_capital += self._options.economics.upgrades.compensation_per_site
        return replace(
            purchase, capital=added_capital, serves_until=earlier.serves_until, is_extension=True
        )

    def _battery_shortfall(
        self, solution: Solution, owned: list[Purchase], year: int
    ) -> list[Purchase]:
        """Each purchase bears the cost of a site, even where it extends a battery."""
        if not solution.batteries:
            return []
        battery = self._options.battery
        owned_sizes = _sizes_by_bus(owned)
        total_mva = sum(sn_mva for _, sn_mva, _ in solution.batteries)
        has_only_batteries = not (solution.equipment.changes or solution.equipment.curtailment)
        gain = max(-solution.operating_cost(year), 0) * has_only_batteries

        purchases = []
        for bus, sn_mva, max_e_mwh in solution.batteries:
            owned_mva, owned_mwh = owned_sizes.get(bus, (0.0, 0.0))
            added_mva = _missing(sn_mva, owned_mva)
            added_mwh = _missing(max_e_mwh, owned_mwh)
            if not (added_mva or added_mwh):
                continue
            purchases.append(
                Purchase(
                    year=year,
                    capital=unit_capital(battery).total(added_mva, added_mwh, site_count=1),
                    lifetime_years=battery.lifetime_years,
                    serves_until=year + max(battery.lifetime_years, 1),
                    upkeep_share=battery.maintenance_percent_per_year / 100,
                    is_extension=bus in owned_sizes,
                    bus=bus,
                    sn_mva=added_mva,
                    max_e_mwh=added_mwh,
                    spare_gain=gain * added_mva / total_mva,
                )
            )
        return purchases


def equipment_in_use(solution: Solution, owned: list[Purchase]) -> Equipment:
    """The solution with all the batteries and the reinforcement in service, needed or not.

    Compensation and regulators that the solution does not need are switched off.
    """
    assets = [asset for asset in solution.equipment.assets if asset.measure != REINFORCEMENT]
    for purchase in owned:
        asset = purchase.asset
        if asset and asset.measure == REINFORCEMENT and _largest_for(asset, owned) is purchase:
            assets.append(asset)

    sizes = _sizes_by_bus(owned)
    for bus, sn_mva, max_e_mwh in solution.batteries:
        # The sum of several purchases must not miss the solution's own size by a rounding error.
        if np.allclose(sizes[bus], (sn_mva, max_e_mwh), rtol=2 * ROUNDING_SHARE, atol=0):
            sizes[bus] = (sn_mva, max_e_mwh)
    sites = pd.DataFrame([(bus, *sizes[bus]) for bus in sorted(sizes)], columns=SITE_COLUMNS)
    return replace(solution.equipment, assets=tuple(assets), sites=sites)


def _missing(needed: float, owned: float) -> float:
    return needed - owned if needed > owned * (1 + ROUNDING_SHARE) else 0.0


def _sizes_by_bus(purchases: list[Purchase]) -> dict[int, tuple[float, float]]:
    """The MVA and the MWh of all batteries among them."""
    sizes: dict[int, tuple[float, float]] = {}
    for each in purchases:
        if each.asset is None:
            sn_mva, max_e_mwh = sizes.get(each.bus, (0.0, 0.0))
            sizes[each.bus] = (sn_mva + each.sn_mva, max_e_mwh + each.max_e_mwh)
    return sizes


def _largest_for(needed: Asset, owned: list[Purchase]) -> Purchase | None:
    """The largest purchase that does the job of `needed` at its place."""
    largest = None
    largest_size = 0.0
    for purchase in owned:
        asset = purchase.asset
        if asset is None or (asset.element, asset.label) != (needed.element, needed.label):
            continue
        does_the_same = (
            asset.kind == needed.kind or asset.measure == needed.measure == REINFORCEMENT
        )
        if does_the_same and asset.size > largest_size:
            largest = purchase
            largest_size = asset.size
    return largest
