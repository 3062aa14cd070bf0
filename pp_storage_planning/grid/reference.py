"""pandapower's own power flow, the authority on every result."""

from __future__ import annotations

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.grid.demand import YES_OR_NO, Profiles
from pp_storage_planning.grid.power_flow.limits import LimitTable
from pp_storage_planning.grid.working_copy import MODEL_OPTIONS, slack_gens, working_copy

# In per unit. Very short lines put the first out of reach of double precision.
TOLERANCES = (1e-10, 1e-8, 1e-6)


def solver_copy(net: pandapowerNet) -> pandapowerNet:
    """A copy whose stored options can change the model but not override how it is solved."""
    net = working_copy(net)
    net.user_pf_options = {
        name: value for name, value in net.user_pf_options.items() if name in MODEL_OPTIONS
    }
    return net


def run_power_flow(net: pandapowerNet) -> bool:
    """Run `runpp` on a solver copy, and say whether it found a solution."""
    for tolerance in TOLERANCES:
        try:
            pp.runpp(
                net,
                numba=False,
                voltage_depend_loads=False,
                tolerance_mva=tolerance,
                max_iteration=25,
            )
        except pp.LoadflowNotConverged:
            continue
        return True
    return False


def reference_readings(
    net: pandapowerNet, limits: LimitTable, profiles: Profiles, steps: Ints
) -> tuple[Floats, Floats]:
    """By `runpp`: the reading of each limit, and the import in MW. Both ends of a branch read its loading."""
    net = solver_copy(net)
    readings, imports = np.full((len(steps), len(limits)), np.nan), np.full(len(steps), np.nan)
    groups = limits.rows.groupby("element")["index"]
    for row, step in enumerate(steps):
        set_step(net, profiles, step)
        if run_power_flow(net):
            for element, labels in groups:
                result = net[f"res_{element}"]["vm_pu" if element == "bus" else "loading_percent"]
                # A line that is switched off has no loading.
                readings[row, labels.index] = result.loc[labels].fillna(0).to_numpy()
            imports[row] = (
                net.res_ext_grid.p_mw.sum() + net.res_gen.p_mw[slack_gens(net).index].sum()
            )
    return readings, imports


def mismatch(limits: LimitTable, readings: Floats, reference: Floats) -> Floats:
    """How far `readings` are from pandapower's at each step, in tolerances."""
    if not len(limits):
        return np.zeros(len(readings))
    highest_end = np.maximum.reduceat(readings, limits.element_starts, axis=1)
    difference = (highest_end - reference[:, limits.element_starts]) * limits.scale[
        limits.element_starts
    ]
    return np.abs(difference).max(axis=1)


def set_step(net: pandapowerNet, profiles: Profiles, step: int) -> None:
    for (element, column), frame in profiles.items():
        kind, table = bool if column in YES_OR_NO else float, net[element]
        table[column] = table[column].astype(kind)
        table.loc[frame.columns, column] = frame.iloc[step].to_numpy(kind)
