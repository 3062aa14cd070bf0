"""Nets with open switches, and a judge of outages that uses only pandapower."""

import copy

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.topology as top
from nets import EMPTY, KV, MV_CABLE, factors, random_feeder

import pp_storage_planning as psp


def lossless_battery(**changes):
    """Return a battery that loses nothing, uses all its energy, and has no reactive power."""
    fields = {"charge_efficiency": 1, "discharge_efficiency": 1, "reactive_power": False}
    return psp.Battery(**fields | {"min_soc_percent": 0, "max_soc_percent": 100} | changes)


def add_ideal_line(net, from_bus, to_bus, rating_mva, *, is_open=False):
    """Add a line without notable losses, which has a switch at its far end."""
    line = pp.create_line_from_parameters(
        net, from_bus, to_bus, 1, 1e-3, 1e-3, c_nf_per_km=0, max_i_ka=rating_mva / KV / np.sqrt(3)
    )
    pp.create_switch(net, to_bus, line, "l", closed=not is_open)
    return line


def ideal_net(bus_count, lines, loads_mw):
    """Return a net with a slack at bus 0. Each line is (from, to, MVA) or (from, to, MVA, "open").

    Each line's switch has the line's label.
    """
    net = copy.deepcopy(EMPTY)
    pp.create_buses(net, bus_count, KV)
    pp.create_ext_grid(net, 0)
    for from_bus, to_bus, rating_mva, *is_open in lines:
        add_ideal_line(net, from_bus, to_bus, rating_mva, is_open=bool(is_open))
    pp.create_loads(net, list(loads_mw), list(loads_mw.values()))
    return net


def with_backup(backup_mva=1.0, main_mva=5.0):
    """Return a load of 1 MW at bus 1, its line 0, and a weaker line 1 that is open."""
    return ideal_net(2, [(0, 1, main_mva), (0, 1, backup_mva, "open")], {1: 1.0})


def evening_peak(peak=1.5, hours=3, base=0.5):
    """Return one day of load factors, with a peak that ends at 21:00."""
    load = np.full(24, float(base))
    load[21 - hours : 21] = peak
    return factors(load)[["load"]]


def two_substations(*, coupler=False):
    """Return two slacks with a transformer and a feeder each, and an open tie between their ends.

    With `coupler`, an open bus-bus switch lies between the two busbars too.
    """
    net = copy.deepcopy(EMPTY)
    busbars = []
    ends = []
    for load_mw in (1.2, 0.9):
        hv_bus = pp.create_bus(net, 110)
        buses = pp.create_buses(net, 4, KV, min_vm_pu=0.95, max_vm_pu=1.06)
        pp.create_ext_grid(net, hv_bus, vm_pu=1.02)
        pp.create_transformer(net, hv_bus, buses[0], "25 MVA 110/20 kV", tap_changer_type="Ratio")
        pp.create_lines(net, buses[:-1], buses[1:], 2.0, MV_CABLE)
        pp.create_loads(net, buses[1:], 1.5 * load_mw, 0.3)
        pp.create_sgen(net, buses[2], 5.0, type="PV")
        busbars.append(buses[0])
        ends.append(buses[-1])
    tie = pp.create_line(net, *ends, 2.0, MV_CABLE)
    pp.create_switch(net, ends[0], tie, "l", closed=False)
    if coupler:
        pp.create_switch(net, *busbars, "b", closed=False)
    return net


def with_random_ties(seed, buses=7, ties=3):
    """Return a random feeder with ties that are open at one end, at both, or between two buses."""
    random = np.random.default_rng(seed)
    net = random_feeder(seed, buses=buses)
    for _ in range(ties):
        ends = random.choice(net.bus.index, 2, replace=False)
        kind = random.integers(4)
        if kind == 0:
            pp.create_switch(net, *ends, "b", closed=False)
            continue
        if kind == 3:  # by way of a bus that has no supply
            between = pp.create_bus(net, KV)
            pp.create_switch(net, between, ends[1], "b", closed=False)
            ends = [ends[0], between]
        tie = pp.create_line(net, *ends, random.uniform(1, 3), MV_CABLE)
        for end in ends[: 2 if kind == 2 else 1]:
            pp.create_switch(net, end, tie, "l", closed=False)
    return net


def loop_count(net):
    """Return the number of loops. A path between two slacks is one."""
    graph = top.create_nxgraph(net)
    graph.add_edges_from(("slacks", bus) for bus in net.ext_grid.bus)
    return graph.number_of_edges() - len(graph) + nx.number_connected_components(graph)


def lost_buses(intact, net):
    """Return the buses that have a supply in `intact`, and none in `net`."""
    return top.unsupplied_buses(net) - top.unsupplied_buses(intact)


def all_closed(net):
    net = copy.deepcopy(net)
    net.switch["closed"] = True
    return net
