"""Runs pandapower's own `run_timeseries`, and judges a plan by it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from pandapower.timeseries import OutputWriter, run_timeseries

LOADED = ("line", "trafo", "switch")
# A DERController stops at a power error of its own, and runpp at its default tolerance.
VOLTAGE_ERROR_PU = 2e-6
LOADING_ERROR_PERCENT = 2e-3
POWER_ERROR_MW = 2e-4


@dataclass
class Run:
    """The results of one run. Slack buses are left out of `vm_pu`."""

    vm_pu: pd.DataFrame
    loading_percent: pd.Series
    import_mw: pd.Series
    logged: dict

    def excess(self, net, limits):
        """Return by kind how far the run passes its limits, less the verdict's tolerance."""
        buses = net.bus.reindex(index=self.vm_pu.columns, columns=["min_vm_pu", "max_vm_pu"])
        highest_pu = limits.max_vm_pu or buses.max_vm_pu.fillna(1.1)
        lowest_pu = limits.min_vm_pu or buses.min_vm_pu.fillna(0.9)
        excess = {
            "overvoltage": (self.vm_pu.max() - highest_pu).max() - 1e-5,
            "undervoltage": (lowest_pu - self.vm_pu.min()).max() - 1e-5,
            "overload": self.loading_percent.max() - (limits.max_loading_percent or 100) - 0.01,
        }
        for kind, sign in (("import", 1), ("export", -1)):
            cap_mw = getattr(limits, f"max_{kind}_mw")
            if cap_mw is not None:
                excess[kind] = (sign * self.import_mw).max() - cap_mw - max(1e-4 * cap_mw, 1e-5)
        return pd.Series(excess)

    def holds(self, net, limits):
        return not (self.excess(net, limits) > 0).any()


def run(net, steps, *also_logged):
    """Run the net's controllers over `steps`, with pandapower's defaults."""
    tables = [f"res_{element}" for element in LOADED if len(net[element])]
    variables = [
        ("res_bus", "vm_pu"),
        ("res_ext_grid", "p_mw"),
        *((table, "loading_percent") for table in tables),
        *also_logged,
    ]
    writer = OutputWriter(net, steps, output_path=None, log_variables=variables)
    run_timeseries(net, steps, verbose=False, numba=False)
    output = writer.output
    loadings = [output[f"{table}.loading_percent"] for table in tables]
    return Run(
        vm_pu=output["res_bus.vm_pu"].drop(columns=net.ext_grid.bus),
        loading_percent=pd.concat(loadings or [pd.Series(np.nan)], axis=1).max(axis=1),
        import_mw=output["res_ext_grid.p_mw"].sum(axis=1),
        logged=output,
    )


def check_extremes(state, result):
    """Assert that a `GridState` has the extremes of a run."""
    voltages_pu = (result.vm_pu.min().min(), result.vm_pu.max().max())
    assert (state.min_vm_pu, state.max_vm_pu) == pytest.approx(
        voltages_pu, abs=VOLTAGE_ERROR_PU, nan_ok=True
    )
    assert state.max_loading_percent == pytest.approx(
        result.loading_percent.max(), abs=LOADING_ERROR_PERCENT, nan_ok=True
    )
    exchange_mw = (result.import_mw.max(), -result.import_mw.min())
    assert (state.max_import_mw, state.max_export_mw) == pytest.approx(
        exchange_mw, abs=POWER_ERROR_MW
    )


def check_replay(net, plan, steps, profiles=None):
    """Add the plan's controllers, replay twice, and assert its verdict and its extremes."""
    plan.add_controllers(net, profiles)
    first = run(net, steps)
    second = run(net, steps)
    first_holds = first.holds(net, plan.limits)
    second_holds = second.holds(net, plan.limits)
    assert plan.validation.ok == (first_holds and second_holds)
    check_extremes(plan.validation.after, second if first_holds and not second_holds else first)
    return first
