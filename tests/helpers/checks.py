"""Judges a plan from its public fields, by plain pandapower and arithmetic."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_storage_planning as psp


def runpp_steps(net, *layers, steps=None):
    """Per step: how far the worst voltage and loading lie beyond the net's limits, and the import."""
    net, rows = copy.deepcopy(net), []
    limits = (
        net.bus.reindex(columns=["min_vm_pu", "max_vm_pu"]).drop(net.ext_grid.bus).astype(float)
    )
    low, high = (
        limits.min_vm_pu.where(limits.min_vm_pu > 0, 0.9),
        limits.max_vm_pu.where(limits.max_vm_pu < 2, 1.1),
    )
    for step in range(len(next(iter(layers[0].values())))) if steps is None else steps:
        for layer in layers:
            for (element, column), frame in layer.items():
                net[element].loc[frame.columns, column] = frame.iloc[step].to_numpy()
        pp.runpp(net, numba=False, tolerance_mva=1e-8)
        vm, loading = (
            net.res_bus.vm_pu,
            pd.concat([net.res_line.loading_percent, net.res_trafo.loading_percent]),
        )
        rows.append(
            (
                max((vm - high).max(), (low - vm).max()),
                loading.max() - 100,
                net.res_ext_grid.p_mw.sum(),
            )
        )
    return pd.DataFrame(rows, columns=["voltage", "loading", "import_mw"])


def check_batteries(plan, siting=psp.Siting()):
    battery, sites = plan.battery, plan.sites
    p, q = (
        plan.setpoints["storage", column][sites.index].to_numpy() for column in ("p_mw", "q_mvar")
    )
    energy, rating, capacity = (
        plan.energy_mwh.to_numpy(),
        sites.sn_mva.to_numpy(),
        sites.max_e_mwh.to_numpy(),
    )
    stored = (
        np.where(p > 0, p * battery.charge_efficiency, p / battery.discharge_efficiency)
        * plan.step_hours
    )
    assert (
        np.abs(np.cumsum(energy - np.roll(energy, 1, axis=0) - stored, axis=0)) <= 1e-5 * capacity
    ).all()
    assert (energy >= capacity * (battery.min_soc_percent / 100 - 1e-9)).all()
    assert (energy <= capacity * (battery.max_soc_percent / 100 + 1e-9)).all()
    assert (np.hypot(p, q) <= rating * (1 + 1e-5)).all()
    assert battery.reactive_power or not q.any()
    if battery.max_cycles_per_day is not None:
        days = len(p) * plan.step_hours / 24
        assert (
            np.maximum(-stored, 0).sum(axis=0)
            <= battery.max_cycles_per_day * days * capacity * (1 + 1e-5)
        ).all()
    if plan.method is not None:
        assert (capacity >= battery.min_duration_hours * rating * (1 - 1e-9)).all()
        assert (capacity <= battery.max_duration_hours * rating * (1 + 1e-9)).all()
    assert siting.buses is None or set(sites.bus) <= set(siting.buses)
    assert siting.max_sites is None or len(sites) <= siting.max_sites
    assert siting.budget is None or plan.capital <= siting.budget * (1 + 1e-9)
    assert ((siting.min_sn_mva or 0) <= rating).all()
    assert (rating <= (siting.max_sn_mva or np.inf)).all()
    assert ((siting.min_e_mwh or 0) <= capacity).all()
    assert (capacity <= (siting.max_e_mwh or np.inf)).all()


def check_by_runpp(net, profiles, plan, prices=80.0):
    """The verdict and the energy cost. `net` must hold the plan's batteries."""
    before, after = runpp_steps(net, profiles), runpp_steps(net, profiles, plan.setpoints)
    assert plan.validation.ok == (after.voltage.max() <= 1e-5 and after.loading.max() <= 0.01)
    energy = 8760 * np.mean(prices * (after.import_mw - before.import_mw))
    assert plan.costs["energy"] == pytest.approx(energy, rel=1e-4, abs=0.1)
    assert plan.costs["total"] == pytest.approx(plan.costs.drop("total").sum())


def size(plan):
    """MVA and MWh of all sites together."""
    return tuple(plan.sites[["sn_mva", "max_e_mwh"]].sum())


def close(*values):
    return pytest.approx(values, rel=2e-3)
