"""Feeders from the matpower package, whose files list kW and ohms, with SimBench profiles."""

from __future__ import annotations

import re
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import simbench

LOAD_PROFILES = ("mv_rural", "mv_semiurb", "mv_urban", "mv_comm")
SLACK_TYPE = 3


def matpower_feeder(case: str) -> pp.pandapowerNet:
    """Without ratings. Ties are out of service."""
    text = Path(distribution("matpower").locate_file(f"matpower/data/{case}.m")).read_text("utf-8")
    bus, branch = (
        np.loadtxt(
            re.search(rf"mpc\.{name} = \[[^\n]*\n(.*?)\];", text, re.DOTALL)[1]
            .replace(";", "")
            .splitlines()
        )
        for name in ("bus", "branch")
    )
    net, labels, loaded = pp.create_empty_network(), bus[:, 0].astype(int), bus[:, 2] > 0
    pp.create_buses(net, len(labels), bus[:, 9], index=labels, min_vm_pu=0.9, max_vm_pu=1.1)
    for slack in labels[bus[:, 1] == SLACK_TYPE]:
        pp.create_ext_grid(net, slack)
    pp.create_loads(net, labels[loaded], bus[loaded, 2] / 1e3, bus[loaded, 3] / 1e3)
    ends, is_closed = branch[:, :2].astype(int).T, branch[:, 10] > 0
    pp.create_lines_from_parameters(
        net, *ends, 1, branch[:, 2], branch[:, 3], 0, np.nan, in_service=is_closed
    )
    return net


def hourly_year(net: pp.pandapowerNet) -> tuple[dict[tuple[str, str], pd.DataFrame], np.ndarray]:
    """Profiles that peak at the table's values, and prices around 47 with two peaks a day."""
    tables = simbench.get_all_simbench_profiles(0)

    def shaped(element: str, column: str, table: str, names: list[str]) -> pd.DataFrame:
        factors = tables[table][list(np.resize(names, len(net[element])))].to_numpy()
        factors = factors.reshape(-1, 4, factors.shape[1]).mean(axis=1).clip(0)
        stamps = pd.date_range("2016-01-01", periods=len(factors), freq="h")
        return pd.DataFrame(
            factors / factors.max(axis=0) * net[element][column].to_numpy(),
            stamps,
            net[element].index,
        )

    loads = [f"{name}_pload" for name in LOAD_PROFILES]
    sgens = np.where(
        net.sgen.type == "WP",
        "WP4",
        np.resize([f"PV{number}" for number in range(1, 9)], len(net.sgen)),
    )
    profiles = {
        ("load", "p_mw"): shaped("load", "p_mw", "load", loads),
        ("load", "q_mvar"): shaped("load", "q_mvar", "load", loads),
        ("sgen", "p_mw"): shaped("sgen", "p_mw", "renewables", list(sgens)),
    }
    hour = np.arange(len(profiles["load", "p_mw"])) % 24
    level = np.repeat(np.random.default_rng(0).lognormal(0, 0.15, len(hour) // 24), 24)
    return profiles, level * (
        30 + 27 * np.exp(-(((hour - 11) / 4.5) ** 2)) + 35 * np.exp(-(((hour - 19) / 3) ** 2))
    )
