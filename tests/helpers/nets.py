"""Nets and profiles for the tests."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd

KV = 20.0
EMPTY = pp.create_empty_network()  # copying it is ten times as quick as making one


def two_buses(*, rating_mva=1.0, r_ohm=1e-3, x_ohm=1e-3):
    """A slack at 1 pu, one line, and a load and an sgen of 1 MW each. By default the line is nearly ideal."""
    net = copy.deepcopy(EMPTY)
    pp.create_buses(net, 2, KV, index=[3, 7], name=["Substation", "Village"])
    pp.create_ext_grid(net, 3)
    pp.create_line_from_parameters(
        net, 3, 7, 1, r_ohm, x_ohm, 0, rating_mva / KV / np.sqrt(3), name="Feeder"
    )
    pp.create_load(net, 7, 1.0, name="Houses")
    pp.create_sgen(net, 7, 1.0, type="PV", name="Roofs")
    return net


def day(base, peak, hours, days=1):
    values = np.full(24, float(base))
    values[list(hours)] = peak
    return np.tile(values, days)


def factors(load=0.0, pv=0.0, freq="h"):
    load, pv = np.broadcast_arrays(load, pv)
    return pd.DataFrame(
        {"load": load, "pv": pv}, pd.date_range("2025-06-02", periods=len(load), freq=freq)
    )


def absolute(net, frame):
    """What a frame of factors stands for, worked out without the package."""
    return {
        (element, column): pd.DataFrame(
            np.outer(frame[factor], net[element][column]), frame.index, net[element].index
        )
        for element, column, factor in (
            ("load", "p_mw", "load"),
            ("load", "q_mvar", "load"),
            ("sgen", "p_mw", "pv"),
        )
    }


def random_feeder(seed, buses=6, loops=0):
    """A 20 kV tree with loads and PV that stress it, and with `loops` ties."""
    random, net = np.random.default_rng(seed), copy.deepcopy(EMPTY)
    labels = np.sort(random.choice(10 * buses, buses, replace=False))
    pp.create_buses(net, buses, KV, index=labels, min_vm_pu=0.96, max_vm_pu=1.04)
    pp.create_ext_grid(net, labels[0])
    pairs = [
        (labels[random.integers(max(end - 2, 0), end)], labels[end]) for end in range(1, buses)
    ]
    pairs += [random.choice(labels, 2, replace=False) for _ in range(loops)]
    for start, end in pairs:
        km, ka = random.uniform(6, 30) / buses, random.uniform(0.12, 0.3)
        pp.create_line_from_parameters(
            net, start, end, km, random.uniform(0.2, 0.6), random.uniform(0.1, 0.4), 200, ka
        )
    p_mw = random.uniform(2, 12, buses - 1) / buses
    pp.create_loads(net, labels[1:], p_mw, p_mw * random.uniform(0, 0.4, buses - 1))
    pp.create_sgens(net, random.choice(labels[1:], 2), random.uniform(1, 5, 2), type="PV")
    return net


def stressed(net, more=1.0):
    net.load[["p_mw", "q_mvar"]] *= 1.6 * more
    net.sgen["p_mw"] *= 1.5 * more
    return net


def side_by_side(first, second, *, one_slack):
    """Two feeders in one net. The labels of the second's buses are raised by 1,000."""
    second = copy.deepcopy(second)
    pp.toolbox.reindex_buses(second, {bus: bus + 1000 for bus in second.bus.index})
    net = pp.toolbox.merge_nets(first, second, validate=False, net2_reindex_log_level=None)
    if one_slack:
        pp.create_switch(net, *net.ext_grid.bus, "b")
        net.ext_grid = net.ext_grid[:1]
    return net


def random_days(seed, days=2, per_hour=1):
    random, hour = np.random.default_rng(seed), np.arange(24 * days * per_hour) / per_hour % 24
    weather = np.repeat(random.uniform(0.5, 1, (2, days)), 24 * per_hour, axis=1)
    load = (
        weather[0]
        * (0.3 + 0.7 * np.exp(-(((hour - 19) / 2) ** 2)))
        * random.uniform(0.9, 1.1, len(hour))
    )
    sun = (
        weather[1]
        * np.clip(np.cos((hour - 12) / 12 * np.pi), 0, None) ** 3
        * random.uniform(0.8, 1.1, len(hour))
    )
    return factors(load, sun, f"{60 // per_hour}min")


def random_prices(seed, frame, swing=60):
    hour = frame.index.hour.to_numpy()
    noise = np.random.default_rng(seed).normal(0, swing / 4, len(frame))[
        np.unique(frame.index.floor("h"), return_inverse=True)[1]
    ]
    return (
        60 + swing * (np.exp(-(((hour - 19) / 2) ** 2)) - np.exp(-(((hour - 12) / 2) ** 2))) + noise
    )


def awkward_net(seed):
    """A feeder with every feature that the conversion must get right, at random."""
    random, net = np.random.default_rng(seed), random_feeder(seed, 7, loops=seed % 3)
    net.sn_mva = float(random.choice([0.1, 1, 100]))
    labels, coin = net.bus.index.to_numpy(), lambda: bool(random.integers(2))
    net.ext_grid[["vm_pu", "va_degree"]] = [random.uniform(0.98, 1.03), random.uniform(-5, 5)]
    net.line["parallel"], net.line["df"] = (
        random.integers(1, 3, len(net.line)),
        random.uniform(0.7, 1, len(net.line)),
    )
    net.line["g_us_per_km"] = random.uniform(0, 5, len(net.line))
    low, fused, dead, spur = (pp.create_bus(net, kv) for kv in (0.4, KV, KV, KV))
    for _ in range(random.integers(1, 3)):
        pp.create_transformer_from_parameters(
            net,
            labels[-1],
            low,
            0.63,
            20.5,
            0.41,
            1.1,
            6,
            1.2,
            0.3,
            shift_degree=150,
            tap_side=random.choice(["hv", "lv"]),
            tap_neutral=0,
            tap_min=-2,
            tap_max=2,
            tap_pos=random.integers(-1, 2),
            tap_step_percent=1.5,
            tap_changer_type="Ratio",
        )
    pp.create_switch(net, labels[2], fused, "b", closed=True, z_ohm=0.05 * coin())
    pp.create_switch(net, labels[3], dead, "b", closed=False)
    pp.create_switch(
        net,
        spur,
        pp.create_line(net, labels[1], spur, 2, "NA2XS2Y 1x95 RM/25 12/20 kV"),
        "l",
        closed=coin(),
    )
    pp.create_line(net, labels[1], labels[4], 2, "NA2XS2Y 1x95 RM/25 12/20 kV", in_service=False)
    pp.create_loads(net, [low, fused, dead, spur, labels[0]], 0.2, 0.05)
    pp.create_shunt(net, labels[4], q_mvar=-0.3, p_mw=0.01, step=random.integers(3), max_step=2)
    pp.create_storage(net, labels[5], p_mw=0.3, q_mvar=-0.1, max_e_mwh=1, index=4)
    if coin():
        pp.create_ext_grid(
            net,
            labels[3],
            vm_pu=net.ext_grid.vm_pu.iloc[0],
            va_degree=net.ext_grid.va_degree.iloc[0],
        )
    net.load["scaling"] = random.uniform(0.3, 1, len(net.load))
    net.load["in_service"] = random.random(len(net.load)) > 0.2
    net.load.index = net.load.index[::-1] * 3 + 1
    return net


def ring(seed=0, switches=False):
    """Bus 0 feeds the ring 0-1-2-3-0, which is open at line 2. Bus 1 has much load, and bus 3 much PV."""
    random, net = np.random.default_rng(seed), copy.deepcopy(EMPTY)
    pp.create_buses(net, 4, KV, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(
        net, [0, 1, 2, 3], [1, 2, 3, 0], random.uniform(8, 14, 4), 0.9, 0.4, 30, 0.033
    )
    pp.create_loads(net, [1, 2, 3], [1.0, 0.7, 0.55] * random.uniform(0.95, 1.05, 3), 0.1)
    pp.create_sgens(net, [2, 3], [0.7, 1.0] * random.uniform(0.95, 1.05, 2), type="PV")
    if switches:
        pp.create_switches(net, [1, 2, 2, 3], [1, 1, 2, 2], "l", closed=[True, True, True, False])
    else:
        net.line.loc[2, "in_service"] = False
    return net


def two_seasons():
    """The last day of winter, dark, and the first of spring, sunny, in steps of four hours."""
    load, pv = (
        [0.3, 0.4, 0.5, 0.5, 1, 0.5, 0.2, 0.2, 0.3, 0.2, 0.5, 0.3],
        [0] * 8 + [0.5, 1, 0.2, 0],
    )
    columns = {"load": load, "pv": pv, "price": [50, 55, 60, 60, 70, 60, 50, 55, 50, 45, 65, 60]}
    return pd.DataFrame(columns, pd.date_range("2023-02-28", periods=12, freq="4h"), dtype=float)


def substation(tap_side="hv"):
    """A weak 20 kV line, a transformer with taps, and a cable to a village with much load and PV."""
    net = copy.deepcopy(EMPTY)
    pp.create_buses(net, 4, [KV, KV, 0.4, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 30, 0.9, 0.4, 10, 0.1)
    taps = {"tap_neutral": 0, "tap_min": -6, "tap_max": 6, "tap_pos": 1, "tap_step_percent": 1.5}
    pp.create_transformer_from_parameters(
        net,
        1,
        2,
        0.63,
        KV,
        0.4,
        1.2,
        6,
        1.2,
        0.3,
        150,
        tap_side=tap_side,
        tap_changer_type="Ratio",
        **taps,
    )
    pp.create_line(net, 2, 3, 0.35, "NAYY 4x150 SE", parallel=2)
    pp.create_load(net, 3, 0.3, 0.1)
    pp.create_sgen(net, 3, 0.45, type="PV")
    return net
