"""A congested grid and a generated year, to try the package without any data.

The numbers are made up to look plausible. They come from no measurement.
"""

from __future__ import annotations

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.arrays import Floats, Ints

DESCRIPTION = (
    "The CIGRE medium-voltage grid with a new 5.5 MW solar park, and a generated year in hours."
)
DAYS_PER_YEAR = 365
HOURS_PER_DAY = 24
DAYS_FROM_SOLSTICE_TO_NEW_YEAR = 10


def congested_net() -> pandapowerNet:
    """Return the CIGRE grid with a voltage band of 5 %, and more PV than it can take."""
    net = pn.create_cigre_network_mv(with_der="pv_wind")
    net.bus["min_vm_pu"] = 0.95
    net.bus["max_vm_pu"] = 1.05
    pp.create_sgen(net, bus=11, p_mw=5.5, name="Solar park", type="PV")
    return net


def generated_year() -> pd.DataFrame:
    """Return hourly factors on the net's own powers, in the columns `load`, `pv` and `wind`.

    The load peaks on winter evenings, and PV at noon in summer.
    """
    stamps = pd.date_range("2025-01-01", periods=DAYS_PER_YEAR * HOURS_PER_DAY, freq="h")
    hour = stamps.hour.to_numpy()
    days_from_solstice = stamps.dayofyear.to_numpy() + DAYS_FROM_SOLSTICE_TO_NEW_YEAR
    season = -np.cos(2 * np.pi * days_from_solstice / DAYS_PER_YEAR)  # -1 in winter, 1 in summer

    # The weather is drawn once for each day: the sky is mostly clear, and the wind mostly weak.
    generator = np.random.default_rng(0)
    clearness = np.repeat(generator.beta(2, 1.5, DAYS_PER_YEAR), HOURS_PER_DAY)
    wind = np.repeat(generator.beta(1.2, 3, DAYS_PER_YEAR), HOURS_PER_DAY)

    midday_peak = 0.2 * _bell_curve(hour, peak_hour=11, width_hours=4)
    evening_peak = 0.4 * _bell_curve(hour, peak_hour=19, width_hours=2.5)
    load = (0.4 + midday_peak + evening_peak) * (0.95 - 0.15 * season)

    hour_angle_rad = (hour - 12) / 12 * np.pi
    clear_sky_pv = np.clip(0.25 + 0.25 * season + 0.5 * np.cos(hour_angle_rad), 0, None)
    return pd.DataFrame({"load": load, "pv": clear_sky_pv * clearness, "wind": wind}, index=stamps)


def _bell_curve(hour: Ints, *, peak_hour: float, width_hours: float) -> Floats:
    """Return a curve that is 1 at `peak_hour`, and 1/e at `width_hours` from it."""
    return np.exp(-(((hour - peak_hour) / width_hours) ** 2))
