"""The benders paper's whole problem for one choice of sites and switch states, written out as the paper has it."""

import cvxpy as cp
import networkx as nx
import numpy as np
from nets import KV


def monolithic(net, days, sites, battery, weights):
    """The least cost over the battery's life, undiscounted, in per unit of 1 MVA.

    Each of `days` is (the closed lines, demand by step and bus, prices). `weights` are those of voltage and congestion.
    """
    rating, capacity = (
        dict(zip(sites, cp.Variable(len(sites) + 1), strict=False)) for _ in range(2)
    )
    cost, rules = battery.cost_per_site * len(sites), []
    for bus in sites:
        cost += 1e3 * (battery.cost_per_kva * rating[bus] + battery.cost_per_kwh * capacity[bus])
        rules += [capacity[bus] >= battery.min_duration_hours * rating[bus]]
        rules += [capacity[bus] <= battery.max_duration_hours * rating[bus]]
    for closed, demand, prices in days:
        hours, draws = 24 / len(prices), {}
        for bus in net.bus.index:
            p, q = demand[bus].to_numpy().real, demand[bus].to_numpy().imag
            draws[bus] = p, q, p
            if bus in sites:
                own = _battery(battery, rating[bus], capacity[bus], len(prices), rules)
                draws[bus] = p + own[0], q + own[1], p + own[2]
        imports, deviation, congestion = _network(net, closed, draws, rules)
        daily = hours * (prices @ imports + weights[0] * deviation + weights[1] * congestion)
        cost += 365 * battery.lifetime_years / len(days) * daily
    problem = cp.Problem(cp.Minimize(cost / 1e6), rules)
    problem.solve(solver="CLARABEL", canon_backend="SCIPY")
    return 1e6 * problem.value


def _battery(battery, rating, capacity, steps, rules):
    """(6), with the efficiencies: its P, its Q, and the P that the lossless flows see."""
    (charge, discharge), (energy, q) = cp.Variable((2, steps), nonneg=True), cp.Variable((2, steps))
    stored, lost = (
        charge * battery.charge_efficiency - discharge / battery.discharge_efficiency,
        cp.Variable(steps),
    )
    rules += [
        energy == energy[np.arange(-1, steps - 1)] + 24 / steps * stored,
        energy >= battery.min_soc_percent / 100 * capacity,
        energy <= capacity,
        cp.norm(cp.vstack([charge + discharge, q]), axis=0) <= rating,
        cp.sum(discharge) * 24 / steps / battery.discharge_efficiency
        <= battery.max_cycles_per_day * capacity,
        lost >= 0.01 * (cp.square(charge - discharge) + cp.square(q)),
    ]
    return charge - discharge + lost, q, stored / battery.charge_efficiency


def _network(net, closed, draws, rules):
    """(1) to (4) and (13.b) to (13.g), line by line from the slack down."""
    slack, graph = net.ext_grid.bus.iloc[0], nx.Graph()
    graph.add_edges_from(
        (line.from_bus, line.to_bus, {"line": line}) for line in net.line.loc[closed].itertuples()
    )
    tree, steps = nx.bfs_tree(graph, slack), len(draws[slack][0])
    v, v_bar = (
        {bus: np.ones(steps) if bus == slack else cp.Variable(steps) for bus in tree}
        for _ in range(2)
    )
    tops, deviation, congestion = (
        {bus: cp.Variable((6, steps)) for bus in tree if bus != slack},
        0,
        0,
    )

    def within(squared, voltage, p, q):
        rules.append(
            cp.norm(cp.vstack([2 * p, 2 * q, squared - voltage]), axis=0) <= squared + voltage
        )

    def larger(first, second):
        rules.append((bound := cp.Variable(steps)) >= cp.maximum(cp.abs(first), cp.abs(second)))
        return bound

    for up, bus in tree.edges:
        line, (p, q, least) = graph[up][bus]["line"], draws[bus]
        r, x = (
            line.length_km * line.r_ohm_per_km / KV**2,
            line.length_km * line.x_ohm_per_km / KV**2,
        )
        b, most = (
            np.pi * 50e-9 * line.length_km * line.c_nf_per_km * KV**2,
            3 * (line.max_i_ka * KV) ** 2,
        )
        below = cp.vstack([p, q, least, q, p, q]) + sum(tops[child] for child in tree[bus])
        (pt, qt, pt_hat, qt_hat, pt_bar, qt_bar), (pb, qb, pb_hat, qb_hat, pb_bar, qb_bar) = (
            tops[bus],
            below,
        )
        f, f_bar, at_top, at_bottom = cp.Variable((4, steps))
        rules += [
            pt == pb + r * f,
            qt == qb + x * f - (v[up] + v[bus]) * b,
            v[bus] == v[up] - 2 * (r * pt + x * (qt + v[up] * b)) + (r**2 + x**2) * f,
            pt_hat == pb_hat,
            qt_hat == qb_hat - (v_bar[up] + v_bar[bus]) * b,
            v_bar[bus] == v_bar[up] - 2 * (r * pt_hat + x * (qt_hat + v_bar[up] * b)),
            pt_bar == pb_bar + r * f_bar,
            qt_bar == qb_bar + x * f_bar - (v[up] + v[bus]) * b,
            v[bus] >= net.bus.min_vm_pu[bus] ** 2,
            v_bar[bus] <= net.bus.max_vm_pu[bus] ** 2,
            cp.maximum(at_top, at_bottom) <= most,
        ]
        within(f, v[up], pt, qt + v[up] * b)
        within(
            f_bar,
            v[bus],
            larger(pb_hat, pb_bar),
            larger(qb_hat - v_bar[bus] * b, qb_bar - v[bus] * b),
        )
        within(
            f_bar, v[up], larger(pt_hat, pt_bar), larger(qt_hat + v_bar[up] * b, qt_bar + v[up] * b)
        )
        within(at_bottom, v[bus], larger(pb_hat, pb_bar), larger(qb_hat, qb_bar))
        within(at_top, v[up], larger(pt_hat, pt_bar), larger(qt_hat, qt_bar))
        deviation += cp.sum(cp.maximum(0, 0.97**2 - v[bus], v_bar[bus] - 1.03**2))
        congestion += cp.sum(cp.pos(cp.maximum(at_top, at_bottom) - 0.8**2 * most))
    return sum(tops[child][0] for child in tree[slack]), deviation, congestion
