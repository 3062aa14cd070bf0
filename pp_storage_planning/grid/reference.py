"""Runs pandapower's own power flow, the reference against which every result is checked.

A reading is the value that a limit bounds: a voltage in per unit, a loading in percent, or the
import or export in MW.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.errors import InputError
from pp_storage_planning.grid.demand import YES_OR_NO, Profiles
from pp_storage_planning.grid.der_controllers import answering_voltage, followed_controllers
from pp_storage_planning.grid.power_flow.limits import WHOLE_NET, LimitTable
from pp_storage_planning.grid.stored_options import (
    BRANCH_OPTIONS,
    DEMAND_OPTIONS,
    SOLVER_OPTIONS,
    stored,
)
from pp_storage_planning.grid.voltage_dependent_demand import voltage_dependent_loads
from pp_storage_planning.grid.working_copy import slack_gens, working_copy

# These are tried in turn, since very short lines put the first out of reach of double precision.
# Despite its name, runpp takes `tolerance_mva` in per unit.
RUNPP_TOLERANCES_PU = (1e-10, 1e-8, 1e-6)
# More than runpp's default of 10, because the tolerance is tighter.
RUNPP_MAX_ITERATIONS = 25
# runpp leaves loads that depend on voltage out of its Jacobian, and so converges slowly with them.
RUNPP_MAX_ITERATIONS_WITH_DEPENDENT_LOADS = 150
MAX_CONTROL_ITERATIONS = 30  # as in pandapower's run_control
# A reading agrees with runpp's if they differ by at most this share of the limit's tolerance.
MAX_MISMATCH = 0.1


def solver_copy(net: pandapowerNet) -> pandapowerNet:
    """Return a working copy that keeps only the stored options that shape the model.

    Those in `net.user_pf_options` could otherwise override the arguments of `run_power_flow`.
    """
    private_net = working_copy(net)
    private_net.user_pf_options = stored(net, BRANCH_OPTIONS + DEMAND_OPTIONS)
    return private_net


def run_power_flow(net: pandapowerNet) -> bool:
    """Run `runpp` on a `solver_copy` as exactly as it can, and say whether it converged."""
    max_iterations = RUNPP_MAX_ITERATIONS
    if len(voltage_dependent_loads(net)):
        max_iterations = RUNPP_MAX_ITERATIONS_WITH_DEPENDENT_LOADS
    for tolerance_pu in RUNPP_TOLERANCES_PU:
        try:
            pp.runpp(net, numba=False, tolerance_mva=tolerance_pu, max_iteration=max_iterations)
        except pp.LoadflowNotConverged:
            continue
        return True
    return False


def solver_settings_matter(net: pandapowerNet) -> bool:
    """Say whether a plain `runpp(net)` may fail or stop short where `run_power_flow` does not."""
    depends_on_voltage = len(voltage_dependent_loads(net)) or len(answering_voltage(net))
    return bool(depends_on_voltage or stored(net, SOLVER_OPTIONS))


def reference_readings(
    net: pandapowerNet,
    limits: LimitTable,
    profiles: Profiles,
    steps: Ints,
    *,
    der_start: Profiles | None = None,
    with_own_solver_settings: bool = False,
) -> tuple[Floats, Floats]:
    """Return the readings, step by limit, and the import in MW by step, as `runpp` finds them.

    pandapower reports one loading for a branch, that of its most loaded end, so every end gets
    that reading. Steps at which `runpp` or a `DERController` does not converge are NaN.

    Args:
        net: It is not changed.
        limits: What to read.
        profiles: Their values at each step are written into the tables of a copy.
        steps: Positions in `profiles`.
        der_start: The powers from which the `DERController`s start, with a row for each of `steps`.
        with_own_solver_settings: Whether to solve as a plain `runpp(net)` would.
    """
    readings = np.full((len(steps), len(limits)), np.nan)
    import_mw = np.full(len(steps), np.nan)
    for row, solved_net in solved_steps(
        net, profiles, steps, der_start=der_start, with_own_solver_settings=with_own_solver_settings
    ):
        import_mw[row] = _import_mw(solved_net)
        readings[row] = _readings(solved_net, limits, import_mw[row])
    return readings, import_mw


def solved_steps(
    net: pandapowerNet,
    profiles: Profiles,
    steps: Ints,
    *,
    der_start: Profiles | None = None,
    with_own_solver_settings: bool = False,
) -> Iterator[tuple[int, pandapowerNet]]:
    """Yield the position in `steps` of each step that converges, and a net with its results.

    It is the same copy each time. The arguments are those of `reference_readings`.
    """
    private_net = solver_copy(net)
    solve = run_power_flow
    if with_own_solver_settings:
        private_net.user_pf_options |= stored(net, SOLVER_OPTIONS)
        solve = _run_plain_power_flow
    controllers = [_shallow_copy(controller) for controller in followed_controllers(net)]
    table_powers = {each.element: net[each.element][["p_mw", "q_mvar"]] for each in controllers}

    for row, step in enumerate(steps):
        for element, powers in table_powers.items():
            private_net[element][powers.columns] = powers  # undoes the last step's control
        set_step(private_net, profiles, step)
        for controller in controllers:
            available_mw = private_net[controller.element].p_mw[controller.element_index]
            controller.p_series_mw = available_mw
        set_step(private_net, der_start or {}, row)
        if _run_control(private_net, controllers, solve):
            yield row, private_net


def _run_plain_power_flow(net: pandapowerNet) -> bool:
    try:
        pp.runpp(net, numba=False)  # numba changes no result, but takes seconds to start
    except Exception:  # pandapower has no class for errors from unsuitable options
        return False
    return True


def _shallow_copy(controller: Any) -> Any:
    """`copy.copy` would copy all of a controller's data too."""
    duplicate = object.__new__(type(controller))
    vars(duplicate).update(vars(controller))
    return duplicate


def _run_control(
    net: pandapowerNet, der_controllers: list[Any], solve: Callable[[pandapowerNet], bool]
) -> bool:
    """Let pandapower's own `DERController`s and its power flow take turns until both rest."""
    for controller in der_controllers:
        controller.initialize_control(net)
    for _ in range(MAX_CONTROL_ITERATIONS + 1):
        if not solve(net):
            return False
        restless = [each for each in der_controllers if not _is_at_rest(each, net)]
        if not restless:
            return True
        for controller in restless:
            controller.control_step(net)
    return False


def _is_at_rest(controller: Any, net: pandapowerNet) -> bool:
    # Without a voltage, as at a bus that is not supplied, a Q(U) curve would never come to rest.
    if net.res_bus.vm_pu[controller.bus].isna().any():
        return True
    try:
        return controller.is_converged(net)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"Controller {controller.index} fails in pandapower, as it would in run_timeseries: "
            f"{error}"
        ) from error


def _import_mw(net: pandapowerNet) -> float:
    return net.res_ext_grid.p_mw.sum() + net.res_gen.p_mw[slack_gens(net).index].sum()


def _readings(net: pandapowerNet, limits: LimitTable, import_mw: float) -> Floats:
    """By limit: what the net's result tables say."""
    readings = limits.import_sign * import_mw
    for element, label_of_limit in limits.rows.groupby("element")["index"]:
        if element != WHOLE_NET:
            column = "vm_pu" if element == "bus" else "loading_percent"
            results = net[f"res_{element}"][column].loc[label_of_limit]
            # A line that is switched off has no loading.
            readings[label_of_limit.index] = results.fillna(0).to_numpy()
    return readings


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
