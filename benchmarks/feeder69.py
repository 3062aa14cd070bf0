"""The 69-bus feeder of Baran and Wu from the matpower package, set up like the case in the daily_socp paper.

The paper's profiles, PV sites and prices are not published. Loads and PV follow SimBench profiles here, and the prices
are made up.
"""

from __future__ import annotations

import re
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import simbench

import pp_storage_planning as psp

PV_SYSTEMS, PV_MW = 10, 5.53  # as in the paper
LOAD_PROFILES = ("mv_rural", "mv_semiurb", "mv_urban", "mv_comm")
LIFE_DAYS = 3650
NO_DISCOUNT = psp.Economics(discount_rate=0)


def feeder() -> pp.pandapowerNet:
    text = Path(distribution("matpower").locate_file("matpower/data/case69.m")).read_text("utf-8")
    bus, branch = (
        np.loadtxt(re.search(rf"mpc\.{name} = \[[^\n]*\n(.*?)\];", text, re.DOTALL)[1].replace(";", "").splitlines())
        for name in ("bus", "branch")
    )
    net, labels, loaded = pp.create_empty_network(), bus[:, 0].astype(int), bus[:, 2] > 0
    pp.create_buses(net, len(labels), 12.66, index=labels, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 1)
    pp.create_loads(net, labels[loaded], bus[loaded, 2] / 1e3, bus[loaded, 3] / 1e3)
    pp.create_lines_from_parameters(net, *branch[:, :2].astype(int).T, 1, branch[:, 2], branch[:, 3], 0, np.nan)
    random = np.random.default_rng(0)
    sizes = random.uniform(0.125, 1.25, PV_SYSTEMS)
    sizes *= PV_MW / sizes.sum()
    pp.create_sgens(net, random.choice(labels[1:], PV_SYSTEMS, replace=False), sizes, sn_mva=sizes, type="PV")
    return net


def hourly_year(net: pp.pandapowerNet) -> tuple[dict[tuple[str, str], pd.DataFrame], np.ndarray]:
    """Profiles that peak at the table's values, and prices around 47 with a morning and an evening peak."""
    tables = simbench.get_all_simbench_profiles(0)

    def shaped(element: str, column: str, table: str, names: list[str]) -> pd.DataFrame:
        factors = tables[table][list(np.resize(names, len(net[element])))].to_numpy()
        factors = factors.reshape(-1, 4, factors.shape[1]).mean(axis=1).clip(0)
        stamps = pd.date_range("2016-01-01", periods=len(factors), freq="h")
        return pd.DataFrame(factors / factors.max(axis=0) * net[element][column].to_numpy(), stamps, net[element].index)

    loads = [f"{name}_pload" for name in LOAD_PROFILES]
    profiles = {
        ("load", "p_mw"): shaped("load", "p_mw", "load", loads),
        ("load", "q_mvar"): shaped("load", "q_mvar", "load", loads),
        ("sgen", "p_mw"): shaped("sgen", "p_mw", "renewables", [f"PV{number}" for number in range(1, 9)]),
    }
    hour = np.arange(len(profiles["load", "p_mw"])) % 24
    level = np.repeat(np.random.default_rng(0).lognormal(0, 0.15, len(hour) // 24), 24)
    return profiles, level * (30 + 27 * np.exp(-(((hour - 11) / 4.5) ** 2)) + 35 * np.exp(-(((hour - 19) / 3) ** 2)))


def paper_battery(cost_per_mwh_day: float) -> psp.Battery:
    """Ten years, 0.1 to 8 hours, no reactive power and no cost per site. The upkeep (20) of 20 per MW and day."""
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
