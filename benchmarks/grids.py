"""Grids with made-up profiles, which can be had at any size."""

from __future__ import annotations

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd

NetWithProfiles = tuple[pp.pandapowerNet, pd.DataFrame | None]
STREETS = 3
SECTIONS = 10
STREET_KM = 0.5


def hours(days: int, peak_load: float = 1.0) -> pd.DataFrame:
    """Factors with a morning and an evening peak, more load in winter, and more sun in summer."""
    stamps = pd.date_range("2025-01-01", periods=24 * days, freq="h")
    hour = stamps.hour.to_numpy()
    winter = np.cos(2 * np.pi * (stamps.dayofyear.to_numpy() - 10) / 365)
    weather = np.repeat(np.random.default_rng(0).random((days, 2)), 24, axis=0)

    morning_peak = np.exp(-(((hour - 8) / 2) ** 2))
    evening_peak = np.exp(-(((hour - 19) / 2.5) ** 2))
    load = 0.35 + 0.2 * morning_peak + 0.65 * evening_peak
    load *= (1 + 0.2 * winter) * (0.9 + 0.1 * weather[:, 0])

    clear_sky = np.clip(np.cos((hour - 12) / 12 * np.pi), 0, None) ** 2
    sun = clear_sky * (1 - 0.5 * winter) * (0.3 + 0.7 * weather[:, 1])
    return pd.DataFrame({"load": peak_load * load / load.max(), "sgen": sun / sun.max()}, stamps)


def market_prices(days: int, steps_per_hour: int) -> np.ndarray:
    """Hourly prices per MWh, by step, that peak in the evening and fall below 0 on sunny days."""
    factors = hours(days)
    random = np.random.default_rng(1)
    daily_level = np.repeat(random.normal(0, 25, days), 24)
    noise = random.normal(0, 8, len(factors))
    prices = 20 + 150 * factors["load"] - 110 * factors["sgen"] + daily_level + noise
    return np.repeat(prices.to_numpy(), steps_per_hour)


def feeder_week() -> NetWithProfiles:
    """Baran and Wu's 33 buses with two PV plants, too low each evening and too high at noon."""
    net = pn.case33bw()
    net.bus["min_vm_pu"] = 0.94
    net.bus["max_vm_pu"] = 1.04
    pp.create_sgens(net, [16, 30], [1.7, 1.9], type="PV")
    return net, hours(7)


def villages(count: int = 1, sections: int = SECTIONS, years: int = 1) -> NetWithProfiles:
    """Each has three streets and more PV than its transformer takes.

    More `sections` only divide the streets finer.
    """
    net = pp.create_empty_network()
    substation = pp.create_bus(net, 20)
    pp.create_ext_grid(net, substation)
    for _ in range(count):
        busbar = pp.create_bus(net, 0.4)
        pp.create_transformer(net, substation, busbar, "0.25 MVA 20/0.4 kV")
        for street in range(STREETS):
            buses = pp.create_buses(net, sections, 0.4)
            pp.create_lines(
                net, [busbar, *buses[:-1]], buses, STREET_KM / sections, "NAYY 4x150 SE"
            )
            pp.create_loads(net, buses, 0.05 / sections, 0.015 / sections)
            pp.create_sgens(net, buses, (0.11 + 0.02 * street) / sections, type="PV")
    return net, hours(365 * years)


def two_substations_week() -> NetWithProfiles:
    """pandapower's Oberrhein: 179 buses in open rings, at its own peak load and without PV."""
    return pn.mv_oberrhein(), hours(7)[["load"]]


def town() -> NetWithProfiles:
    return pn.lv_schutterwald(), hours(365, peak_load=1.15)[["load"]]
