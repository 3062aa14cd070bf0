"""What batteries cost over the planning horizon, in present value: (28) in the paper.

With λ, W and Y from `discounting`, a life of N years, and K lives that begin within the horizon:

    investment       the capital, paid in year 0
    replacement      the replaced parts × (λ^N + λ^2N + ... + λ^(K−1)N)
    maintenance      the yearly maintenance × W
    residual_value   −(the replaced parts) × the unused share of their last life × λ^Y

The replaced parts are the cells, and with `replace_inverter` the inverter too.
"""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from pp_storage_planning.methods.expected_gain.discounting import Discounting
from pp_storage_planning.methods.expected_gain.settings import ExpectedGainSettings
from pp_storage_planning.operation.costs import UnitCosts, unit_capital
from pp_storage_planning.options import Battery

LIFE_TOLERANCE = 1e-9  # keeps a rounding error from adding a whole replacement


def battery_cost_table(
    battery: Battery, settings: ExpectedGainSettings, discounting: Discounting
) -> pd.DataFrame:
    """Return the four kinds of cost as rows, with the fields of `UnitCosts` as columns."""
    capital = unit_capital(battery)
    replaced_parts = UnitCosts(
        per_mva=capital.per_mva if settings.replace_inverter else 0,
        per_mwh=capital.per_mwh,
        per_site=0,
    ).as_array()

    if settings.upkeep_per_kva_year is None:
        yearly_maintenance = capital.as_array() * battery.maintenance_percent_per_year / 100
    else:
        per_mva_year = 1e3 * settings.upkeep_per_kva_year
        yearly_maintenance = UnitCosts(per_mva=per_mva_year, per_mwh=0, per_site=0).as_array()

    horizon_years = discounting.years.length_years
    lives_in_horizon = horizon_years / battery.lifetime_years
    lives_begun = math.ceil(lives_in_horizon - LIFE_TOLERANCE)
    replacement_years = battery.lifetime_years * np.arange(1, lives_begun)
    unused_share = max(lives_begun - lives_in_horizon, 0)

    costs = {
        "investment": capital.as_array(),
        "replacement": replaced_parts * (discounting.factor**replacement_years).sum(),
        "maintenance": yearly_maintenance * discounting.horizon_weight,
        "residual_value": -replaced_parts * unused_share * discounting.factor**horizon_years,
    }
    return pd.DataFrame.from_dict(costs, "index", columns=["per_mva", "per_mwh", "per_site"])
