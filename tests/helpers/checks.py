"""Judges a plan from its public fields, by plain pandapower and arithmetic."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_storage_planning as psp


def runpp_steps(net, *layers, steps=None):
    """Return by step the import, and how far the worst voltage and loading exceed their limits.

    Each layer is a dict of profiles or setpoints, and a later one overrides an earlier one.
    """
    net = copy.deepcopy(net)
    limits = net.bus.reindex(columns=["min_vm_pu", "max_vm_pu"])
    limits = limits.drop(net.ext_grid.bus).astype(float)
    # pandapower fills unset limits with 0 and 2.
    min_vm_pu = limits.min_vm_pu.where(limits.min_vm_pu > 0, 0.9)
    max_vm_pu = limits.max_vm_pu.where(limits.max_vm_pu < 2, 1.1)
    if steps is None:
        any_frame = next(iter(layers[0].values()))
        steps = range(len(any_frame))

    rows = []
    for step in steps:
        for layer in layers:
            for (element, column), frame in layer.items():
                net[element].loc[frame.columns, column] = frame.iloc[step].to_numpy()
        pp.runpp(net, numba=False, tolerance_mva=1e-8)
        vm_pu = net.res_bus.vm_pu
        voltage_excess_pu = max((vm_pu - max_vm_pu).max(), (min_vm_pu - vm_pu).max())
        loading_percent = pd.concat([net.res_line.loading_percent, net.res_trafo.loading_percent])
        rows.append((voltage_excess_pu, loading_percent.max() - 100, net.res_ext_grid.p_mw.sum()))
    return pd.DataFrame(rows, columns=["voltage", "loading", "import_mw"])


def check_batteries(plan, siting=psp.Siting()):
    """Assert that the batteries run within their own limits and are built as `siting` allows."""
    _check_operation(plan)
    _check_sizes(plan, siting)


def _check_operation(plan):
    battery = plan.battery
    sn_mva = plan.sites.sn_mva.to_numpy()
    max_e_mwh = plan.sites.max_e_mwh.to_numpy() * battery.end_of_life_capacity_percent / 100
    # step by site
    p_mw = plan.setpoints["storage", "p_mw"][plan.sites.index].to_numpy()
    q_mvar = plan.setpoints["storage", "q_mvar"][plan.sites.index].to_numpy()
    energy_mwh = plan.energy_mwh.to_numpy()

    cycled_mw = p_mw - sn_mva * battery.standby_percent / 100
    stored_mw = np.where(
        cycled_mw > 0,
        cycled_mw * battery.charge_efficiency,
        cycled_mw / battery.discharge_efficiency,
    )
    stored_mwh = stored_mw * plan.step_hours
    # With foresight the horizon is cyclic, so the first step follows the last.
    before_mwh = np.roll(energy_mwh, 1, axis=0)
    if plan.control is not None:
        before_mwh[0] = plan.control["batteries"].start_soc_percent / 100 * plan.sites.max_e_mwh
    imbalance_mwh = energy_mwh - before_mwh - stored_mwh
    assert (np.abs(np.cumsum(imbalance_mwh, axis=0)) <= 1e-5 * max_e_mwh).all()
    assert (energy_mwh >= max_e_mwh * (battery.min_soc_percent / 100 - 1e-9)).all()
    assert (energy_mwh <= max_e_mwh * (battery.max_soc_percent / 100 + 1e-9)).all()
    assert (np.hypot(p_mw, q_mvar) <= sn_mva * (1 + 1e-5)).all()
    assert battery.reactive_power or not q_mvar.any()
    if battery.max_cycles_per_day is not None:
        days = len(p_mw) * plan.step_hours / 24
        discharged_mwh = np.maximum(-stored_mwh, 0).sum(axis=0)
        assert (discharged_mwh <= battery.max_cycles_per_day * days * max_e_mwh * (1 + 1e-5)).all()


def _check_sizes(plan, siting):
    sites = plan.sites
    sn_mva = sites.sn_mva.to_numpy()
    max_e_mwh = sites.max_e_mwh.to_numpy()
    if plan.method is not None:
        assert (max_e_mwh >= plan.battery.min_duration_hours * sn_mva * (1 - 1e-9)).all()
        assert (max_e_mwh <= plan.battery.max_duration_hours * sn_mva * (1 + 1e-9)).all()
    assert siting.buses is None or set(sites.bus) <= set(siting.buses)
    assert siting.max_sites is None or len(sites) <= siting.max_sites
    assert siting.budget is None or plan.capital <= siting.budget * (1 + 1e-9)
    assert ((siting.min_sn_mva or 0) <= sn_mva).all()
    assert (sn_mva <= (siting.max_sn_mva or np.inf)).all()
    assert ((siting.min_e_mwh or 0) <= max_e_mwh).all()
    assert (max_e_mwh <= (siting.max_e_mwh or np.inf)).all()


def check_by_runpp(net, profiles, plan, prices=80.0):
    """Assert the plan's verdict and its energy cost. `net` must hold the plan's batteries."""
    base_case = runpp_steps(net, profiles)
    with_plan = runpp_steps(net, profiles, plan.setpoints)
    is_within_limits = with_plan.voltage.max() <= 1e-5 and with_plan.loading.max() <= 0.01
    assert plan.validation.ok == is_within_limits
    energy_cost_per_year = 8760 * np.mean(prices * (with_plan.import_mw - base_case.import_mw))
    assert plan.costs["energy"] == pytest.approx(energy_cost_per_year, rel=1e-4, abs=0.1)
    assert plan.costs["total"] == pytest.approx(plan.costs.drop("total").sum())


def size(plan):
    """Return the MVA and the MWh of all sites together."""
    return tuple(plan.sites[["sn_mva", "max_e_mwh"]].sum())


def close(*values):
    """Return what compares equal to a tuple of `values`, to within 0.2 %."""
    return pytest.approx(values, rel=2e-3)
