import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import KV, awkward_net, two_buses

import pp_storage_planning as psp
from pp_storage_planning.grid.convert import convert
from pp_storage_planning.grid.demand import Demand
from pp_storage_planning.grid.power_flow.flows import import_mw
from pp_storage_planning.grid.power_flow.gradients import along
from pp_storage_planning.grid.power_flow.sensitivities import loss_gradient, reading_gradients
from pp_storage_planning.grid.power_flow.solver import blocks, power_flow

seeds = st.integers(0, 10**6)


def assert_equals_runpp(net, profiles, step):
    grid = convert(net, psp.Limits())
    demand = Demand(net, grid, profiles).at(np.array([step]))
    voltage = power_flow(grid, demand)
    net = copy.deepcopy(net)
    for (element, column), frame in profiles.items():
        net[element].loc[frame.columns, column] = frame.iloc[step]
    pp.runpp(net, numba=False, tolerance_mva=1e-9, voltage_depend_loads=False)

    supplied = net.res_bus.dropna()
    assert set(grid.node_of_bus.index) == set(supplied.index)
    expected = supplied.vm_pu * np.exp(1j * np.deg2rad(supplied.va_degree))
    np.testing.assert_allclose(voltage[0, grid.node_of_bus[supplied.index]], expected, atol=1e-7)
    assert import_mw(grid, demand, voltage)[0] == pytest.approx(
        net.res_ext_grid.p_mw.sum(), abs=1e-5
    )
    rows = grid.limits.rows.assign(reading=grid.limits.readings(voltage)[0])
    for element in ("line", "trafo", "trafo3w"):
        ours = rows[rows.element == element].groupby("index").reading.max()
        theirs = net[f"res_{element}"].loading_percent.fillna(0)
        np.testing.assert_allclose(ours.reindex(theirs.index, fill_value=0), theirs, atol=1e-4)


@settings(max_examples=10)
@given(seeds)
def test_equals_runpp_on_random_nets(seed):
    net, random = awkward_net(seed), np.random.default_rng(seed)
    profiles = {
        (element, column): pd.DataFrame(
            random.uniform(-0.3, 1.2, (3, len(net[element]))), columns=net[element].index
        )
        * net[element][column]
        for element in ("load", "sgen", "storage")
        for column in ("p_mw", "q_mvar")
    }
    assert_equals_runpp(net, {key: frame.iloc[:, ::-2] for key, frame in profiles.items()}, 2)


@pytest.mark.parametrize("make", [pn.case33bw, pn.create_cigre_network_lv, pn.mv_oberrhein])
def test_equals_runpp_on_published_nets(make):
    assert_equals_runpp(make(), {}, 0)


def test_equals_runpp_with_three_winding_transformers_impedances_and_wards():
    net = pn.example_multivoltage()
    net.gen["in_service"] = net.xward["in_service"] = False
    pp.create_ward(net, net.load.bus[0], 1, 0.5, 0.2, 0.1)
    assert_equals_runpp(net, {}, 0)


def test_solves_up_to_the_nose_of_the_curve_and_marks_what_lies_beyond():
    # Through a resistance R, V = (1 + sqrt(1 - 4RP)) / 2,
    # so there is no solution beyond P = 1 / 4R = 10 MW.
    grid = convert(two_buses(r_ohm=KV**2 / 40, x_ohm=1e-6), psp.Limits())
    p_mw = np.resize([1, 9.9, 10.1, 5], 3 * len(blocks(grid, 10**6)[0]))
    voltage = np.abs(power_flow(grid, np.outer(p_mw, [0, 1 + 0j]))[:, 1])
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(voltage, (1 + np.sqrt(1 - p_mw / 10)) / 2, atol=1e-7)


@settings(max_examples=4)
@given(seeds)
def test_gradients_equal_finite_differences(seed):
    net, random = awkward_net(seed), np.random.default_rng(seed)
    grid = convert(net, psp.Limits())
    demand = Demand(net, grid, {}).at(np.arange(1))
    nudge = 1e-5 * (random.normal(size=demand.shape) + 1j * random.normal(size=demand.shape))
    both = np.vstack([demand + nudge, demand - nudge])
    voltage, nudged = power_flow(grid, demand), power_flow(grid, both, tolerance_pu=1e-13)

    limits = np.arange(len(grid.limits))
    gradient = reading_gradients(grid, 0 * limits, limits, demand_mva=demand, voltage_pu=voltage)
    readings, gradients = gradient.readings, gradient.by_demand
    expected = -np.diff(grid.limits.readings(nudged), axis=0)[0] / 2
    error = np.abs(along(gradients, nudge).sum(axis=1) - expected) / np.abs(gradients * nudge).sum(
        axis=1
    ).clip(1e-12)
    assert error[readings > 0.5].max() < 2e-3
    losses = import_mw(grid, both, nudged) - both.real.sum(axis=1)
    assert along(loss_gradient(grid, demand, voltage), nudge).sum() == pytest.approx(
        -np.diff(losses)[0] / 2, abs=2e-8
    )
