"""Nets and profiles for the tests."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd

KV = 20.0
EMPTY = pp.create_empty_network()  # copying it is ten times as quick as making one
MV_CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"


def two_buses(*, rating_mva=1.0, r_ohm=1e-3, x_ohm=1e-3):
    """Return a slack at 1 pu, one line, and a load and an sgen of 1 MW each.

    By default the line is nearly ideal.
    """
    net = copy.deepcopy(EMPTY)
    pp.create_buses(net, 2, KV, index=[3, 7], name=["Substation", "Village"])
    pp.create_ext_grid(net, 3)
    pp.create_line_from_parameters(
        net,
        from_bus=3,
        to_bus=7,
        length_km=1,
        r_ohm_per_km=r_ohm,
        x_ohm_per_km=x_ohm,
        c_nf_per_km=0,
        max_i_ka=rating_mva / KV / np.sqrt(3),
        name="Feeder",
    )
    pp.create_load(net, 7, p_mw=1.0, name="Houses")
    pp.create_sgen(net, 7, p_mw=1.0, type="PV", name="Roofs")
    return net


def day(base, peak, hours, days=1):
    """Return hourly values that are `peak` in these `hours` of each day, and else `base`."""
    values = np.full(24, float(base))
    values[list(hours)] = peak
    return np.tile(values, days)


def factors(load=0.0, pv=0.0, freq="h"):
    """Return a frame of factors on the loads and the PV, which starts on a Monday in June."""
    load, pv = np.broadcast_arrays(load, pv)
    times = pd.date_range("2025-06-02", periods=len(load), freq=freq)
    return pd.DataFrame({"load": load, "pv": pv}, times)


def absolute(net, frame):
    """Return the profiles that a frame of factors stands for, worked out without the package."""
    factor_names = {("load", "p_mw"): "load", ("load", "q_mvar"): "load", ("sgen", "p_mw"): "pv"}
    profiles = {}
    for (element, column), factor_name in factor_names.items():
        powers = np.outer(frame[factor_name], net[element][column])  # step by element
        profiles[element, column] = pd.DataFrame(powers, frame.index, net[element].index)
    return profiles


def random_feeder(seed, buses=6, loops=0):
    """Return a 20 kV tree with loads and PV that stress it, and with `loops` ties."""
    random = np.random.default_rng(seed)
    net = copy.deepcopy(EMPTY)
    labels = np.sort(random.choice(10 * buses, buses, replace=False))
    pp.create_buses(net, buses, KV, index=labels, min_vm_pu=0.96, max_vm_pu=1.04)
    pp.create_ext_grid(net, labels[0])

    line_ends = []
    for child in range(1, buses):
        parent = random.integers(max(child - 2, 0), child)
        line_ends.append((labels[parent], labels[child]))
    line_ends += [random.choice(labels, 2, replace=False) for _ in range(loops)]
    for from_bus, to_bus in line_ends:
        pp.create_line_from_parameters(
            net,
            from_bus,
            to_bus,
            length_km=random.uniform(6, 30) / buses,
            max_i_ka=random.uniform(0.12, 0.3),
            r_ohm_per_km=random.uniform(0.2, 0.6),
            x_ohm_per_km=random.uniform(0.1, 0.4),
            c_nf_per_km=200,
        )

    p_mw = random.uniform(2, 12, buses - 1) / buses
    q_mvar = p_mw * random.uniform(0, 0.4, buses - 1)
    pp.create_loads(net, labels[1:], p_mw, q_mvar)
    pv_buses = random.choice(labels[1:], 2)
    pp.create_sgens(net, pv_buses, p_mw=random.uniform(1, 5, 2), type="PV")
    return net


def stressed(net, more=1.0):
    """Raise the loads and the sgens of `net` in place, and return it."""
    net.load[["p_mw", "q_mvar"]] *= 1.6 * more
    net.sgen["p_mw"] *= 1.5 * more
    return net


def side_by_side(first, second, *, one_slack):
    """Return two feeders in one net. The labels of the second's buses are raised by 1,000."""
    second = copy.deepcopy(second)
    pp.toolbox.reindex_buses(second, {bus: bus + 1000 for bus in second.bus.index})
    net = pp.toolbox.merge_nets(first, second, validate=False, net2_reindex_log_level=None)
    if one_slack:
        pp.create_switch(net, *net.ext_grid.bus, et="b")
        net.ext_grid = net.ext_grid[:1]
    return net


def _bell_curve(hour, peak_hour):
    return np.exp(-(((hour - peak_hour) / 2) ** 2))


def random_days(seed, days=2, per_hour=1):
    """Return factors with an evening peak of load and a midday peak of PV, varying by day."""
    random = np.random.default_rng(seed)
    hour = np.arange(24 * days * per_hour) / per_hour % 24
    daily_levels = random.uniform(0.5, 1, (2, days))
    load_level, pv_level = np.repeat(daily_levels, 24 * per_hour, axis=1)
    load_shape = 0.3 + 0.7 * _bell_curve(hour, peak_hour=19)
    pv_shape = np.clip(np.cos((hour - 12) / 12 * np.pi), 0, None) ** 3
    load = load_level * load_shape * random.uniform(0.9, 1.1, len(hour))
    pv = pv_level * pv_shape * random.uniform(0.8, 1.1, len(hour))
    return factors(load, pv, freq=f"{60 // per_hour}min")


def random_prices(seed, frame, swing=60):
    """Return hourly prices at the steps of `frame`: high in the evening and low at noon."""
    hour = frame.index.hour.to_numpy()
    shape = _bell_curve(hour, peak_hour=19) - _bell_curve(hour, peak_hour=12)
    noise = np.random.default_rng(seed).normal(0, swing / 4, len(frame))
    _, hour_of_step = np.unique(frame.index.floor("h"), return_inverse=True)
    return 60 + swing * shape + noise[hour_of_step]


def awkward_net(seed):
    """Return a feeder with every feature that the conversion must get right, at random."""
    random = np.random.default_rng(seed)
    net = random_feeder(seed, buses=7, loops=seed % 3)
    buses = net.bus.index.to_numpy()
    net.sn_mva = float(random.choice([0.1, 1, 100]))
    slack_vm_pu = random.uniform(0.98, 1.03)
    slack_va_degree = random.uniform(-5, 5)
    net.ext_grid[["vm_pu", "va_degree"]] = [slack_vm_pu, slack_va_degree]
    net.line["parallel"] = random.integers(1, 3, len(net.line))
    net.line["df"] = random.uniform(0.7, 1, len(net.line))
    net.line["g_us_per_km"] = random.uniform(0, 5, len(net.line))

    lv_bus = pp.create_bus(net, 0.4)
    for _ in range(random.integers(1, 3)):
        _add_off_nominal_transformer(net, buses[-1], lv_bus, random)

    fused_bus = pp.create_bus(net, KV)
    z_ohm = 0.05 if _coin_toss(random) else 0.0
    pp.create_switch(net, buses[2], fused_bus, et="b", closed=True, z_ohm=z_ohm)
    unsupplied_bus = pp.create_bus(net, KV)
    pp.create_switch(net, buses[3], unsupplied_bus, et="b", closed=False)
    spur_bus = pp.create_bus(net, KV)
    spur = pp.create_line(net, buses[1], spur_bus, length_km=2, std_type=MV_CABLE)
    pp.create_switch(net, spur_bus, spur, et="l", closed=_coin_toss(random))
    pp.create_line(net, buses[1], buses[4], length_km=2, std_type=MV_CABLE, in_service=False)

    load_buses = [lv_bus, fused_bus, unsupplied_bus, spur_bus, buses[0]]
    pp.create_loads(net, load_buses, p_mw=0.2, q_mvar=0.05)
    pp.create_shunt(net, buses[4], q_mvar=-0.3, p_mw=0.01, step=random.integers(3), max_step=2)
    pp.create_storage(net, buses[5], p_mw=0.3, q_mvar=-0.1, max_e_mwh=1, index=4)
    if _coin_toss(random):
        pp.create_ext_grid(net, buses[3], vm_pu=slack_vm_pu, va_degree=slack_va_degree)
    net.load["scaling"] = random.uniform(0.3, 1, len(net.load))
    net.load["in_service"] = random.random(len(net.load)) > 0.2
    net.load.index = net.load.index[::-1] * 3 + 1  # descending, and with gaps
    return net


def _coin_toss(random):
    return bool(random.integers(2))


def _add_off_nominal_transformer(net, hv_bus, lv_bus, random):
    pp.create_transformer_from_parameters(
        net,
        hv_bus,
        lv_bus,
        sn_mva=0.63,
        vn_hv_kv=20.5,
        vn_lv_kv=0.41,
        vkr_percent=1.1,
        vk_percent=6,
        pfe_kw=1.2,
        i0_percent=0.3,
        shift_degree=150,
        tap_side=random.choice(["hv", "lv"]),
        tap_neutral=0,
        tap_min=-2,
        tap_max=2,
        tap_pos=random.integers(-1, 2),
        tap_step_percent=1.5,
        tap_changer_type="Ratio",
    )


def ring(seed=0, switches=False):
    """Return the ring 0-1-2-3-0, which is fed at bus 0 and open at line 2.

    Bus 1 has much load, and bus 3 much PV.
    """
    random = np.random.default_rng(seed)
    net = copy.deepcopy(EMPTY)
    pp.create_buses(net, 4, KV, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(
        net,
        from_buses=[0, 1, 2, 3],
        to_buses=[1, 2, 3, 0],
        length_km=random.uniform(8, 14, 4),
        r_ohm_per_km=0.9,
        x_ohm_per_km=0.4,
        c_nf_per_km=30,
        max_i_ka=0.033,
    )
    load_mw = [1.0, 0.7, 0.55] * random.uniform(0.95, 1.05, 3)
    pp.create_loads(net, [1, 2, 3], p_mw=load_mw, q_mvar=0.1)
    pv_mw = [0.7, 1.0] * random.uniform(0.95, 1.05, 2)
    pp.create_sgens(net, [2, 3], p_mw=pv_mw, type="PV")
    if switches:
        pp.create_switches(
            net, buses=[1, 2, 2, 3], elements=[1, 1, 2, 2], et="l", closed=[True, True, True, False]
        )
    else:
        net.line.loc[2, "in_service"] = False
    return net


def two_seasons():
    """Return the last day of winter, dark, and the first of spring, sunny, in four-hour steps."""
    columns = {
        "load": [0.3, 0.4, 0.5, 0.5, 1, 0.5, 0.2, 0.2, 0.3, 0.2, 0.5, 0.3],
        "pv": [0, 0, 0, 0, 0, 0, 0, 0, 0.5, 1, 0.2, 0],
        "price": [50, 55, 60, 60, 70, 60, 50, 55, 50, 45, 65, 60],
    }
    return pd.DataFrame(columns, pd.date_range("2023-02-28", periods=12, freq="4h"), dtype=float)


def substation(tap_side="hv"):
    """Return a weak 20 kV line, a transformer with taps, and a cable to much load and PV."""
    net = copy.deepcopy(EMPTY)
    pp.create_buses(net, 4, [KV, KV, 0.4, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(
        net, 0, 1, length_km=30, r_ohm_per_km=0.9, x_ohm_per_km=0.4, c_nf_per_km=10, max_i_ka=0.1
    )
    pp.create_transformer_from_parameters(
        net,
        hv_bus=1,
        lv_bus=2,
        sn_mva=0.63,
        vn_hv_kv=KV,
        vn_lv_kv=0.4,
        vkr_percent=1.2,
        vk_percent=6,
        pfe_kw=1.2,
        i0_percent=0.3,
        shift_degree=150,
        tap_side=tap_side,
        tap_changer_type="Ratio",
        tap_neutral=0,
        tap_min=-6,
        tap_max=6,
        tap_pos=1,
        tap_step_percent=1.5,
    )
    pp.create_line(net, 2, 3, length_km=0.35, std_type="NAYY 4x150 SE", parallel=2)
    pp.create_load(net, 3, p_mw=0.3, q_mvar=0.1)
    pp.create_sgen(net, 3, p_mw=0.45, type="PV")
    return net
