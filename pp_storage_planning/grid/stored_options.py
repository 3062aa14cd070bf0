"""The options of `runpp` that a net may hold in `user_pf_options`, and what becomes of each."""

from __future__ import annotations

from typing import Any

from pandapower import pandapowerNet

# These shape the admittance matrix, which is taken from `runpp` itself.
BRANCH_OPTIONS = (
    "trafo_model",
    "calculate_voltage_angles",
    "trafo3w_losses",
    "switch_rx_ratio",
    "consider_line_temperature",
    "neglect_open_switch_branches",
)
# These change what loads, sgens and gens draw, which this package works out for each step.
DEMAND_OPTIONS = ("voltage_depend_loads", "enforce_p_lims", "enforce_q_lims", "delta_q", "delta")
# These only steer pandapower's solver. Whether it then gets to the same result is tried out.
SOLVER_OPTIONS = (
    "algorithm",
    "check_connectivity",
    "copy_constraints_to_ppc",
    "init",
    "init_results",
    "init_va_degree",
    "init_vm_pu",
    "lightsim2grid",
    "max_iteration",
    "numba",
    "permc_spec",
    "recycle",
    "run_control",
    "tdpf_delay_s",
    "tdpf_update_r_theta",
    "tolerance_mva",
    "use_umfpack",
    "v_debug",
)
# Each with the one value that is modelled.
FIXED_OPTIONS = {
    "ac": True,
    "distributed_slack": False,
    "mode": "pf",
    "only_v_results": False,
    "tdpf": False,
    "trafo_loading": "current",
}
# Each with the value that is refused.
REFUSED_OPTIONS = {"distributed_slack": True, "tdpf": True, "trafo_loading": "power"}


def stored(net: pandapowerNet, names: tuple[str, ...]) -> dict[str, Any]:
    """Return those of the net's options that have one of these names."""
    return {name: value for name, value in net.user_pf_options.items() if name in names}


def ignored_options(net: pandapowerNet) -> dict[str, Any]:
    """Return the net's options that are neither modelled nor tried out."""
    known = (*BRANCH_OPTIONS, *DEMAND_OPTIONS, *SOLVER_OPTIONS)
    return {
        name: value
        for name, value in net.user_pf_options.items()
        if name not in known and not (name in FIXED_OPTIONS and value == FIXED_OPTIONS[name])
    }
