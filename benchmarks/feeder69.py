"""The 69-bus feeder of Baran and Wu from the matpower package, as in the daily_socp paper.

The paper's profiles, PV sites and prices are not published. Loads and PV follow SimBench profiles
here, and the prices are made up.
"""

from __future__ import annotations

import numpy as np
import pandapower as pp
from matpower_cases import matpower_feeder

import pp_storage_planning as psp

PV_SYSTEMS = 10  # as in the paper
PV_MW = 5.53  # in all, as in the paper
LIFE_DAYS = 3650
NO_DISCOUNT = psp.Economics(discount_rate=0)


def feeder() -> pp.pandapowerNet:
    net = matpower_feeder("case69")
    random = np.random.default_rng(0)
    sizes = random.uniform(0.125, 1.25, PV_SYSTEMS)
    sizes *= PV_MW / sizes.sum()
    pp.create_sgens(
        net,
        random.choice(net.bus.index[1:], PV_SYSTEMS, replace=False),
        sizes,
        sn_mva=sizes,
        type="PV",
    )
    return net


def paper_battery(cost_per_mwh_day: float) -> psp.Battery:
    """Ten years, 0.1 to 8 hours, no reactive power and no cost per site.

    The upkeep (20) is 20 per MW and day.
    """
    return psp.Battery(
        cost_per_kwh=cost_per_mwh_day * LIFE_DAYS / 1e3,
        cost_per_kva=20 * LIFE_DAYS / 1e3,
        cost_per_site=0,
        maintenance_percent_per_year=0,
        lifetime_years=10,
        min_soc_percent=0,
        min_duration_hours=0.1,
        max_cycles_per_day=None,
        reactive_power=False,
    )
