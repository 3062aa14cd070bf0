"""The expressions of each formulation, against `runpp`."""

import cvxpy as cp
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import KV, awkward_net, factors, random_feeder, side_by_side, two_buses

import pp_storage_planning as psp
from pp_storage_planning.formulations.linearised_flow import LinearisedFlow
from pp_storage_planning.grid.convert import convert
from pp_storage_planning.grid.demand import Demand

WIDE = psp.Limits(min_vm_pu=0.5, max_vm_pu=1.5, max_loading_percent=900)
RELAXATIONS = ("socp", "augmented", "sdp")
BRANCHES = ("line", "trafo", "trafo3w", "impedance")


def least_losses(net, formulation, profiles=None):
    opf = psp.relaxed_opf(net, profiles, formulation=formulation, limits=WIDE)
    return opf.solve(cp.sum(opf.losses_mw))


def assert_equals_runpp(net, solution):
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    assert solution.is_exact
    np.testing.assert_allclose(solution.vm_pu.iloc[0], net.res_bus.vm_pu, atol=1e-6)
    for element in (*BRANCHES, "switch", "ext_grid", "gen"):
        for column, frame in vars(getattr(solution, element)).items():
            if column in net[f"res_{element}"] and frame.size:
                expected = net[f"res_{element}"][column][frame.columns]
                tolerance = 0.05 if column == "loading_percent" else 1e-4
                np.testing.assert_allclose(frame.iloc[0], expected, atol=tolerance, err_msg=column)
    losses_mw = sum(net[f"res_{element}"].pl_mw.sum() for element in BRANCHES)
    losses_mw += (net.res_switch.p_from_mw + net.res_switch.p_to_mw)[net.switch.z_ohm > 0].sum()
    assert solution.cost == pytest.approx(losses_mw, abs=1e-5)
    assert solution.import_mw.item() == pytest.approx(net.res_ext_grid.p_mw.sum(), abs=1e-4)


def radial_awkward_net(seed):
    net = awkward_net(3 * seed)  # no ties
    net.ext_grid = net.ext_grid[:1]
    pp.create_line(net, net.line.to_bus[0], net.line.from_bus[0], 3, "NA2XS2Y 1x95 RM/25 12/20 kV")
    return net


@pytest.mark.parametrize("formulation", RELAXATIONS)
def test_every_flow_is_that_of_runpp_with_taps_shunts_and_open_switches(formulation):
    net = radial_awkward_net(1)
    solution = least_losses(net, formulation)
    assert solution.trafo.p_hv_mw.size
    assert_equals_runpp(net, solution)


@pytest.mark.slow
@settings(max_examples=20)
@given(st.integers(0, 10**5), st.sampled_from(RELAXATIONS))
def test_every_flow_is_that_of_runpp_on_random_nets(seed, formulation):
    net = awkward_net(seed) if formulation == "sdp" else radial_awkward_net(seed)
    assert_equals_runpp(net, least_losses(net, formulation))


@pytest.mark.slow
@pytest.mark.parametrize("formulation", RELAXATIONS)
@pytest.mark.parametrize("make", [pn.mv_oberrhein, pn.create_cigre_network_lv])
def test_published_nets_with_several_slacks_or_voltage_levels(make, formulation):
    net = make()
    assert_equals_runpp(net, least_losses(net, formulation))


@pytest.mark.slow
@pytest.mark.parametrize("formulation", RELAXATIONS)
def test_three_windings_an_impedance_a_ward_and_a_gen(formulation):
    net = pp.create_empty_network()
    hv, mv, lv, far, farther = pp.create_buses(net, 5, [110, 20, 10, 20, 20])
    pp.create_ext_grid(net, hv, vm_pu=1.02)
    pp.create_transformer3w(net, hv, mv, lv, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    pp.create_impedance(net, mv, far, 0.01, 0.03, sn_mva=10)
    pp.create_line(net, farther, far, 3, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_loads(net, [lv, far], [12, 5], [3, 1])
    pp.create_shunt(net, hv, q_mvar=-2, p_mw=0.1)
    pp.create_xward(net, lv, 1, 0.2, 0, 0, r_ohm=0.5, x_ohm=5, vm_pu=1.0)
    pp.create_gen(net, farther, 2, vm_pu=0.99, scaling=0.5, controllable=False)
    solution = least_losses(net, formulation)
    assert solution.trafo3w.p_mv_mw.size
    assert solution.setpoints == {}
    assert_equals_runpp(net, solution)


@pytest.mark.slow
@pytest.mark.parametrize("formulation", RELAXATIONS)
def test_each_slack_follows_its_own_voltage_profile(formulation):
    net = side_by_side(random_feeder(1), random_feeder(2), one_slack=False)
    steps = pd.date_range("2025-01-01", periods=2, freq="h")
    vm_pu = pd.DataFrame([[1.03, 0.98], [1.0, 1.04]], steps, net.ext_grid.index)
    solution = least_losses(net, formulation, {("ext_grid", "vm_pu"): vm_pu})
    for step in steps:
        net.ext_grid["vm_pu"] = vm_pu.loc[step]
        pp.runpp(net, numba=False)
        np.testing.assert_allclose(solution.vm_pu.loc[step], net.res_bus.vm_pu, atol=1e-6)


@settings(max_examples=3)
@given(st.integers(0, 10**5))
def test_the_linear_model_is_that_of_expected_gain(seed):
    net = awkward_net(seed)
    grid = convert(net, WIDE)
    voltage_pu = LinearisedFlow(grid).voltage_pu(Demand(net, grid, {}).at(np.arange(1)))[0]
    no_load_pu = grid.no_load_voltage_pu
    first_order = 2 * (voltage_pu * no_load_pu.conj()).real - np.abs(no_load_pu) ** 2
    with pytest.warns(psp.PlanningWarning):
        vm_pu = least_losses(net, "linear").vm_pu.iloc[0][grid.node_of_bus.index]
    np.testing.assert_allclose(vm_pu**2, first_order[grid.node_of_bus], atol=1e-7)


def test_the_linear_model_of_one_line_is_the_textbook_one():
    net = two_buses(rating_mva=4, r_ohm=8, x_ohm=4)
    net.load[["p_mw", "q_mvar"]] = [3.0, 1.0]
    r = 8 / KV**2
    x = 4 / KV**2
    with pytest.warns(psp.PlanningWarning, match="Try formulation='socp'"):
        solution = least_losses(net, "linear")
    assert not solution.is_exact
    assert solution.vm_pu[7].item() ** 2 == pytest.approx(1 - 2 * (2 * r + x))
    assert solution.cost == pytest.approx(5 * r)
    assert solution.line.p_from_mw[0].item() == pytest.approx(2)
    assert solution.line.q_to_mvar[0].item() == pytest.approx(-1)
    assert solution.line.loading_percent[0].item() == pytest.approx(100 * 5**0.5 / 4)


@pytest.mark.parametrize("formulation", [*RELAXATIONS, "linear"])
def test_a_rating_and_a_constraint_on_the_loading_bound_the_power(formulation):
    net = two_buses(rating_mva=2)
    net.sgen["p_mw"] = 0.0
    net.load[["controllable", "min_p_mw", "max_p_mw"]] = [True, 0.0, 5.0]
    net.load[["min_q_mvar", "max_q_mvar"]] = 0.0
    opf = psp.relaxed_opf(net, formulation=formulation)
    most = -opf.load.p_mw[0]
    assert opf.solve(most).cost == pytest.approx(-2, rel=1e-4)
    limit = opf.line.loading_squared[0] <= 0.6**2
    assert opf.solve(most, [limit]).cost == pytest.approx(-1.2, rel=1e-4)


def test_a_net_of_one_bus_needs_no_grid():
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, KV))
    pp.create_load(net, 0, 2.0)
    solution = psp.relaxed_opf(net, factors([1, 0.5])[["load"]], prices=[10, 30]).solve()
    assert solution.is_exact
    assert solution.cost == pytest.approx(50)
    assert solution.lam_p[0].tolist() == pytest.approx([10, 30])
