"""Runs pandapower's own power flow, the reference against which every result is checked.

A reading is the value that a limit bounds: a voltage in per unit or a loading in percent.
"""

from __future__ import annotations

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.grid.demand import YES_OR_NO, Profiles
from pp_storage_planning.grid.power_flow.limits import LimitTable
from pp_storage_planning.grid.working_copy import slack_gens, working_copy

# The stored options that shape the model. The others only steer pandapower's solver.
MODEL_OPTIONS = (
    "trafo_model",
    "calculate_voltage_angles",
    "trafo3w_losses",
    "switch_rx_ratio",
    "consider_line_temperature",
    "neglect_open_switch_branches",
)
# These are tried in turn, since very short lines put the first out of reach of double precision.
# Despite its name, runpp takes `tolerance_mva` in per unit.
RUNPP_TOLERANCES_PU = (1e-10, 1e-8, 1e-6)
# More than runpp's default of 10, because the tolerance is tighter.
RUNPP_MAX_ITERATIONS = 25
# A reading agrees with runpp's if they differ by at most this share of the limit's tolerance.
MAX_MISMATCH = 0.1


def solver_copy(net: pandapowerNet) -> pandapowerNet:
    """Return a working copy that keeps only the stored options that shape the model.

    Those in `net.user_pf_options` could otherwise override the arguments of `run_power_flow`.
    """
    private_net = working_copy(net)
    private_net.user_pf_options = {
        name: value for name, value in private_net.user_pf_options.items() if name in MODEL_OPTIONS
    }
    return private_net


def run_power_flow(net: pandapowerNet) -> bool:
    """Run `runpp` on a `solver_copy`, with constant-power loads, and say whether it converged."""
    for tolerance_pu in RUNPP_TOLERANCES_PU:
        try:
            pp.runpp(
                net,
                numba=False,
                voltage_depend_loads=False,
                tolerance_mva=tolerance_pu,
                max_iteration=RUNPP_MAX_ITERATIONS,
            )
        except pp.LoadflowNotConverged:
            continue
        return True
    return False


def reference_readings(
    net: pandapowerNet, limits: LimitTable, profiles: Profiles, steps: Ints
) -> tuple[Floats, Floats]:
    """Return the readings, step by limit, and the import in MW by step, as `runpp` finds them.

    pandapower reports one loading for a branch, that of its most loaded end, so every end gets
    that reading. Steps at which `runpp` does not converge are NaN.
    """
    net = solver_copy(net)
    readings = np.full((len(steps), len(limits)), np.nan)
    import_mw = np.full(len(steps), np.nan)
    labels_by_element = limits.rows.groupby("element")["index"]
    for row, step in enumerate(steps):
        set_step(net, profiles, step)
        if not run_power_flow(net):
            continue
        for element, label_of_limit in labels_by_element:
            column = "vm_pu" if element == "bus" else "loading_percent"
            results = net[f"res_{element}"][column].loc[label_of_limit]
            # A line that is switched off has no loading.
            readings[row, label_of_limit.index] = results.fillna(0).to_numpy()
        slack_gens_mw = net.res_gen.p_mw[slack_gens(net).index].sum()
        import_mw[row] = net.res_ext_grid.p_mw.sum() + slack_gens_mw
    return readings, import_mw


def mismatch_with_runpp(limits: LimitTable, readings: Floats, runpp_readings: Floats) -> Floats:
    """Return by step the largest difference from `runpp`, in multiples of the limit's tolerance.

    Both arrays are step by limit. Of a branch, the most loaded end is compared.
    """
    if not len(limits):
        return np.zeros(len(readings))
    first_rows = limits.element_starts
    highest_readings = np.maximum.reduceat(readings, first_rows, axis=1)  # step by element
    difference = highest_readings - runpp_readings[:, first_rows]
    return np.abs(difference * limits.scale[first_rows]).max(axis=1)


def set_step(net: pandapowerNet, profiles: Profiles, step: int) -> None:
    """Write the values that `profiles` have at position `step` into the tables of `net`."""
    for (element, column), frame in profiles.items():
        dtype = bool if column in YES_OR_NO else float
        table = net[element]
        table[column] = table[column].astype(dtype)
        table.loc[frame.columns, column] = frame.iloc[step].to_numpy(dtype)
