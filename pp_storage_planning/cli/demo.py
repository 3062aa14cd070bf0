"""A stressed grid and a generated year, to try the package without any data."""

from __future__ import annotations

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
from pandapower import pandapowerNet

DESCRIPTION = (
    "The CIGRE medium-voltage grid with a new 5.5 MW solar park, and a generated year in hours."
)


def stressed_net() -> pandapowerNet:
    net = pn.create_cigre_network_mv(with_der="pv_wind")
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.95, 1.05
    pp.create_sgen(net, 11, p_mw=5.5, name="Solar park", type="PV")
    return net


def generated_year() -> pd.DataFrame:
    """Factors on the net's own powers: winter evenings for load, summer noons for PV."""
    stamps, random = pd.date_range("2025-01-01", periods=8760, freq="h"), np.random.default_rng(0)
    hour, summer = (
        stamps.hour.to_numpy(),
        -np.cos(2 * np.pi * (stamps.dayofyear.to_numpy() + 10) / 365),
    )
    clear, breeze = np.repeat([random.beta(2, 1.5, 365), random.beta(1.2, 3, 365)], 24, axis=1)
    daily_load = (
        0.4 + 0.2 * np.exp(-(((hour - 11) / 4) ** 2)) + 0.4 * np.exp(-(((hour - 19) / 2.5) ** 2))
    )
    sun = np.clip(0.25 + 0.25 * summer + 0.5 * np.cos((hour - 12) / 12 * np.pi), 0, None)
    return pd.DataFrame(
        {"load": daily_load * (0.95 - 0.15 * summer), "pv": sun * clear, "wind": breeze}, stamps
    )
