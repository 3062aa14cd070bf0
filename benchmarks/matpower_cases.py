"""Feeders from the matpower package, whose files list kW and ohms, with SimBench profiles."""

from __future__ import annotations

import re
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import simbench
from pandapower.pypower.idx_brch import BR_R, BR_STATUS, BR_X, F_BUS, T_BUS
from pandapower.pypower.idx_bus import BASE_KV, BUS_I, BUS_TYPE, PD, QD, REF

LOAD_PROFILES = ("mv_rural", "mv_semiurb", "mv_urban", "mv_comm")


def matpower_feeder(case: str) -> pp.pandapowerNet:
    """Without ratings. Ties are out of service."""
    path = distribution("matpower").locate_file(f"matpower/data/{case}.m")
    text = Path(path).read_text("utf-8")
    bus = _matrix(text, "bus")
    branch = _matrix(text, "branch")

    net = pp.create_empty_network()
    labels = bus[:, BUS_I].astype(int)
    pp.create_buses(net, len(labels), bus[:, BASE_KV], index=labels, min_vm_pu=0.9, max_vm_pu=1.1)
    for slack in labels[bus[:, BUS_TYPE] == REF]:
        pp.create_ext_grid(net, slack)
    has_load = bus[:, PD] > 0
    pp.create_loads(net, labels[has_load], bus[has_load, PD] / 1e3, bus[has_load, QD] / 1e3)
    pp.create_lines_from_parameters(
        net,
        from_buses=branch[:, F_BUS].astype(int),
        to_buses=branch[:, T_BUS].astype(int),
        length_km=1,
        r_ohm_per_km=branch[:, BR_R],
        x_ohm_per_km=branch[:, BR_X],
        c_nf_per_km=0,
        max_i_ka=np.nan,
        in_service=branch[:, BR_STATUS] > 0,
    )
    return net


def _matrix(text: str, name: str) -> np.ndarray:
    """The matrix `mpc.<name>` of a case file."""
    body = re.search(rf"mpc\.{name} = \[[^\n]*\n(.*?)\];", text, re.DOTALL)[1]
    return np.loadtxt(body.replace(";", "").splitlines())


def hourly_year(net: pp.pandapowerNet) -> tuple[dict[tuple[str, str], pd.DataFrame], np.ndarray]:
    """Profiles that peak at the table's values, and prices around 47 with two peaks a day."""
    tables = simbench.get_all_simbench_profiles(0)

    def shaped(element: str, column: str, table: str, names: list[str]) -> pd.DataFrame:
        name_by_element = list(np.resize(names, len(net[element])))
        quarter_hourly = tables[table][name_by_element].to_numpy()
        hourly = quarter_hourly.reshape(-1, 4, len(name_by_element)).mean(axis=1).clip(0)
        values = hourly / hourly.max(axis=0) * net[element][column].to_numpy()
        stamps = pd.date_range("2016-01-01", periods=len(hourly), freq="h")
        return pd.DataFrame(values, stamps, net[element].index)

    load_names = [f"{name}_pload" for name in LOAD_PROFILES]
    pv_names = np.resize([f"PV{number}" for number in range(1, 9)], len(net.sgen))
    sgen_names = list(np.where(net.sgen.type == "WP", "WP4", pv_names))
    profiles = {
        ("load", "p_mw"): shaped("load", "p_mw", "load", load_names),
        ("load", "q_mvar"): shaped("load", "q_mvar", "load", load_names),
        ("sgen", "p_mw"): shaped("sgen", "p_mw", "renewables", sgen_names),
    }

    hour = np.arange(len(profiles["load", "p_mw"])) % 24
    daily_level = np.random.default_rng(0).lognormal(0, 0.15, len(hour) // 24)
    morning_peak = np.exp(-(((hour - 11) / 4.5) ** 2))
    evening_peak = np.exp(-(((hour - 19) / 3) ** 2))
    prices = np.repeat(daily_level, 24) * (30 + 27 * morning_peak + 35 * evening_peak)
    return profiles, prices
