"""From a pandapower net to a `Grid`. The only module that reads pandapower's private model."""

from __future__ import annotations

import numpy as np
import pandapower as pp
import pandas as pd
import scipy.sparse as sp
from pandapower import pandapowerNet
from pandapower.pypower import idx_brch, idx_bus

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.errors import InputError, PlanningError
from pp_storage_planning.grid.demand import CONSUMPTION_SIGN, PROFILED, Demand, Profiles
from pp_storage_planning.grid.power_flow.limits import (
    OVERLOAD,
    OVERVOLTAGE,
    UNDERVOLTAGE,
    LimitTable,
)
from pp_storage_planning.grid.power_flow.model import Branches, Grid
from pp_storage_planning.grid.power_flow.solver import import_mw, linear_voltage, power_flow
from pp_storage_planning.grid.power_flow.states import GridStates
from pp_storage_planning.grid.reference import (
    mismatch,
    reference_readings,
    run_power_flow,
    set_step,
    solver_copy,
)
from pp_storage_planning.grid.working_copy import check_net, in_service, slack_gens, working_copy
from pp_storage_planning.options import Limits
from pp_storage_planning.wording import listing

PLACEHOLDER_KA = 100.0  # no line carries this; imported cases write such values for "no rating"
PERCENT_RANGE = (50, 200)
AGREEMENT = 0.1  # with runpp, in tolerances


def convert(net: pandapowerNet, limits: Limits, *, is_trial: bool = False) -> Grid:
    """The model that `runpp` builds for `net`. It is checked against `runpp`, unless it only serves a search."""
    check_net(net)
    solved = _solved_without_demand(net)
    model = solved._ppc["internal"]
    if "bus" not in model:
        raise InputError(
            "Only slack buses are supplied, so there is no grid to plan. Check switches and in_service."
        )
    bus, base = model["bus"].real, solved.sn_mva
    node_of_bus = pd.Series(solved._pd2ppc_lookups["bus"][net.bus.index], net.bus.index)
    node_of_bus = node_of_bus[(node_of_bus >= 0) & (node_of_bus < len(bus))]
    branches, ends = _branches(solved, limits)
    grid = Grid(
        admittance=sp.csr_array(model["Ybus"] * base),
        branches=branches,
        node_shunt=bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS],
        fixed_demand=bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD],
        slack=np.asarray(model["ref"], int),
        slack_voltage=model["V"][model["ref"]],
        node_of_bus=node_of_bus,
        limits=_limit_table(solved, _voltage_limits(net, node_of_bus, limits), ends, branches.ends),
        held=np.asarray(model["pv"], int),
        held_vm=np.abs(model["V"][model["pv"]]),
    )
    if is_trial:
        return grid
    if len(grid.held):
        _check_gens_converge(net, grid)
    _check_against_runpp(solved, net, grid)
    return grid


def convert_states(
    net: pandapowerNet, limits: Limits, grid: Grid, switching: Profiles
) -> GridStates:
    """The model at each step of `switching`, which must supply the same buses as `grid` does."""
    positions = np.hstack([frame.to_numpy(bool) for frame in switching.values()])
    _, firsts, state_at = np.unique(positions, axis=0, return_index=True, return_inverse=True)
    switched, states = working_copy(net), []
    for step in firsts:
        set_step(switched, switching, step)
        states.append(convert(switched, limits))
        now, before = states[-1].node_of_bus, grid.node_of_bus
        if not now.equals(before):
            changed = now.index.symmetric_difference(before.index)
            effect = (
                f"cut off or connect bus {listing(changed)}"
                if len(changed)
                else "join or part buses"
            )
            raise InputError(f"The plan's switch states at step {step} {effect} in this net.")
    return GridStates.aligned(states, state_at.ravel())


def transformer_admittances(net: pandapowerNet, labels: Ints, positions: Floats) -> Complexes:
    """The 2 by 2 matrix of each of these transformers at its position, all from one net in which they stand apart."""
    apart, trafos, count = solver_copy(net), net.trafo.loc[labels], len(labels)
    for name, table in net.items():
        if isinstance(table, pd.DataFrame) and "characteristic" not in name:
            apart[name] = table[:0].copy()
    high, low = (
        pp.create_buses(apart, count, net.bus.vn_kv[trafos[side]].to_numpy())
        for side in ("hv_bus", "lv_bus")
    )
    apart.trafo = trafos.assign(hv_bus=high, lv_bus=low, tap_pos=positions).reset_index(drop=True)
    pp.create_ext_grid(apart, high[0])
    apart.ext_grid = (
        apart.ext_grid.iloc[np.zeros(count, int)].assign(bus=high).reset_index(drop=True)
    )
    solved = _solved_without_demand(apart)
    model, ends = (
        solved._ppc["internal"],
        solved._pd2ppc_lookups["bus"][np.column_stack([high, low])],
    )
    rows = np.arange(count)[:, None]
    return (
        np.stack([sp.csr_array(model[side])[rows, ends].toarray() for side in ("Yf", "Yt")], axis=1)
        * net.sn_mva
    )


def _solved_without_demand(net: pandapowerNet) -> pandapowerNet:
    # The admittances do not depend on the demand, and table values are often peaks with no solution.
    solved = solver_copy(net)
    for element in CONSUMPTION_SIGN:
        solved[element] = solved[element].assign(p_mw=0.0, q_mvar=0.0, scaling=1.0)
    solved.gen = solved.gen.assign(p_mw=0.0, scaling=1.0)
    try:
        converged = run_power_flow(solved)
    except (
        ArithmeticError,
        LookupError,
        NotImplementedError,
        TypeError,
        UserWarning,
        ValueError,
    ) as error:
        raise InputError(f"pandapower cannot run a power flow on this net: {error}") from error
    if not converged:
        raise InputError(
            "pandapower finds no power flow for this net even without load. Try pandapower.diagnostic."
        )
    return solved


def _branches(net: pandapowerNet, limits: Limits) -> tuple[Branches, pd.DataFrame]:
    """The energised branches, and a table of their rated ends."""
    model, base = net._ppc["internal"], net.sn_mva
    data, live = model["branch"].real, model["branch_is"]
    element, label = np.empty(len(live), object), np.zeros(len(live), int)
    rated_ka, limit = np.full((len(live), 2), np.nan), np.full(len(live), np.nan)
    for name, (start, stop) in net._pd2ppc_lookups["branch"].items():
        table = net.switch[net._impedance_bb_switches] if name == "switch" else net[name]
        element[start:stop], label[start:stop] = name, np.resize(table.index, stop - start)
        if name in ("line", "trafo", "trafo3w"):
            rated_ka[start:stop] = _rated_ka(name, table)
            own = _column(table, "max_loading_percent").fillna(100.0)
            limit[start:stop] = limits.max_loading_percent or np.resize(own, stop - start)
    element, label, rated_ka, limit = element[live], label[live], rated_ka[live], limit[live]
    if (limit <= 0).any():
        labels = listing(
            dict.fromkeys(
                f"{e} {i}" for e, i in zip(element[limit <= 0], label[limit <= 0], strict=True)
            )
        )
        raise InputError(
            f"max_loading_percent must be above zero, or NaN for 100, but is not for {labels}."
        )

    nodes = data[:, [idx_brch.F_BUS, idx_brch.T_BUS]].astype(int)
    rated = rated_ka * np.sqrt(3) * model["bus"][nodes, idx_bus.BASE_KV].real
    shunt = (data[:, idx_brch.BR_G] + 1j * data[:, idx_brch.BR_B]) / 2
    extra_shunt = (data[:, idx_brch.BR_G_ASYM] + 1j * data[:, idx_brch.BR_B_ASYM]) / 2
    tap = np.where(data[:, idx_brch.TAP] == 0, 1.0, data[:, idx_brch.TAP])
    is_real = np.isfinite(rated) & ((element != "line")[:, None] | (rated_ka < PLACEHOLDER_KA))
    branches = Branches(
        element=list(element),
        label=label,
        ends=nodes,
        impedance=(data[:, idx_brch.BR_R] + 1j * data[:, idx_brch.BR_X]) / base,
        shunt=np.column_stack([shunt, shunt + extra_shunt]) * base,
        ratio=tap * np.exp(1j * np.deg2rad(data[:, idx_brch.SHIFT])),
        max_current=np.where(is_real, rated * limit[:, None] / 100, np.inf),
    )
    branch, side = np.nonzero(np.isfinite(rated) & np.isfinite(limit)[:, None])
    ends = pd.DataFrame(
        {
            "kind": OVERLOAD,
            "element": element[branch],
            "index": label[branch],
            "limit": limit[branch],
        }
    )
    ends = ends.assign(branch=branch, side=side, node=nodes[branch, side])
    ends["percent_per_pu"] = 100 * base / rated[branch, side]
    return branches, ends.sort_values(["element", "index"], kind="stable")


def _rated_ka(element: str, table: pd.DataFrame) -> Floats:
    """The rated current at both ends, in pandapower's order of branches; NaN where there is none."""
    if element == "trafo3w":
        hv, mv, lv = (
            table[f"sn_{side}_mva"] / table[f"vn_{side}_kv"] / np.sqrt(3)
            for side in ("hv", "mv", "lv")
        )
        star = np.full(len(table), np.nan)
        return np.column_stack([np.concatenate([hv, star, star]), np.concatenate([star, mv, lv])])
    if element == "line":
        ka = table[["max_i_ka", "max_i_ka"]].to_numpy(float)
    else:
        ka = (
            table[["sn_mva"]].to_numpy(float)
            / table[["vn_hv_kv", "vn_lv_kv"]].to_numpy(float)
            / np.sqrt(3)
        )
    return ka * (table["df"] * table["parallel"]).to_numpy(float)[:, None]


def _voltage_limits(net: pandapowerNet, node_of_bus: pd.Series, limits: Limits) -> pd.DataFrame:
    slacks = [*in_service(net.ext_grid).bus, *slack_gens(net).bus]
    buses = net.bus.loc[node_of_bus.index.difference(slacks)]
    for column, given in (("min_vm_pu", limits.min_vm_pu), ("max_vm_pu", limits.max_vm_pu)):
        if given is None and (wrong := _column(buses, column).between(*PERCENT_RANGE)).any():
            raise InputError(
                f"net.bus.{column} must be in per unit, but looks like percent at bus {listing(buses.index[wrong])}."
            )
    # pandapower fills unset limits with 0 and 2.
    low = _column(buses, "min_vm_pu").where(lambda vm: vm > 0, 0.9)
    high = _column(buses, "max_vm_pu").where(lambda vm: vm < 2, 1.1)
    if limits.min_vm_pu is not None:
        low[:] = limits.min_vm_pu
    if limits.max_vm_pu is not None:
        high[:] = limits.max_vm_pu
    if (crossed := low >= high).any():
        raise InputError(
            f"min_vm_pu ({low[crossed].iloc[0]:g}) is not below max_vm_pu ({high[crossed].iloc[0]:g}) "
            f"at bus {listing(buses.index[crossed])}. Check net.bus and Limits."
        )
    rows = pd.DataFrame(
        {"element": "bus", "index": buses.index, "node": node_of_bus[buses.index].to_numpy()}
    )
    return pd.concat(
        [
            rows.assign(kind=OVERVOLTAGE, limit=high.to_numpy()),
            rows.assign(kind=UNDERVOLTAGE, limit=low.to_numpy()),
        ]
    )


def _limit_table(
    net: pandapowerNet, buses: pd.DataFrame, ends: pd.DataFrame, branch_nodes: Ints
) -> LimitTable:
    model = net._ppc["internal"]
    identity = sp.eye_array(len(model["bus"]), format="csr")
    at_bus = identity[buses["node"].to_numpy()]
    currents = sp.csr_array(sp.vstack([model["Yf"], model["Yt"]]))
    at_end = currents[(ends["branch"] + len(branch_nodes) * ends["side"]).to_numpy()]
    meter = sp.csr_array(
        sp.vstack([at_bus, sp.diags_array(ends["percent_per_pu"].to_numpy()) @ at_end])
    )

    rows = pd.concat([part for part in (buses, ends) if len(part)] or [buses], ignore_index=True)
    names = [
        net[element].at[label, "name"]
        for element, label in zip(rows.element, rows["index"], strict=True)
    ]
    rows["name"] = pd.Series(
        names, dtype=object
    )  # or a name of 16 beside an empty one would become 16.0
    incidence = identity[branch_nodes[:, 0]] + identity[branch_nodes[:, 1]]
    touching = incidence[ends["branch"].to_numpy()]
    close = sp.triu(
        sp.block_diag([at_bus @ incidence.T @ incidence @ at_bus.T, touching @ touching.T]), k=1
    )
    pairs = np.column_stack(close.nonzero())
    kinds = rows["kind"].to_numpy()[pairs]
    columns = ["kind", "element", "index", "name", "limit", "node"]
    return LimitTable(rows[columns], meter, pairs[kinds[:, 0] == kinds[:, 1]])


def _check_gens_converge(net: pandapowerNet, grid: Grid) -> None:
    """The batched power flow starts from the grid without its gens, which is too far off if they carry it."""
    at_table = np.nan_to_num(Demand(net, grid, {}).at(np.arange(1)))
    unloaded, loaded = np.isnan(power_flow(grid, np.vstack([grid.fixed_demand, at_table]))[:, 0])
    if unloaded or (loaded and run_power_flow(solver_copy(net))):
        raise InputError(
            f"This package's power flow does not converge with gen {listing(in_service(net.gen).index)} holding their "
            "voltages. It is made for distribution grids. pandapower.toolbox.replace_gen_by_sgen "
            "makes them fixed infeeds."
        )


def _check_against_runpp(solved: pandapowerNet, net: pandapowerNet, grid: Grid) -> None:
    """Compare one step with made-up demand on every element, since the table's may be zero or unsolvable."""
    random, first = np.random.default_rng(0), np.arange(1)
    profiles = {
        (element, column): pd.DataFrame(
            random.uniform(0, 1, (1, len(net[element]))), columns=net[element].index
        )
        for element, columns in PROFILED.items()
        for column in ("p_mw", "q_mvar")
        if column in columns
    }
    varied = Demand(solved, grid, profiles).at(first) - grid.fixed_demand
    drop = np.abs(linear_voltage(grid, varied) - grid.no_load_voltage).max()
    profiles = {key: frame * 0.02 / max(drop, 0.02) for key, frame in profiles.items()}
    demand = Demand(solved, grid, profiles).at(first)
    voltage = power_flow(grid, demand)
    readings, imports = reference_readings(solved, grid.limits, profiles, first)
    error = mismatch(grid.limits, grid.limits.readings(voltage), readings)[0]
    if not (
        error <= AGREEMENT
        and np.allclose(import_mw(grid, demand, voltage), imports, rtol=1e-5, atol=1e-5)
    ):
        raise PlanningError(
            "The converted grid does not reproduce pandapower's power flow, so no plan for it could be trusted. "
            "The net holds something that this package does not model; please report it."
        )


def _column(table: pd.DataFrame, name: str) -> pd.Series:
    return table.reindex(columns=[name])[name].astype(float)
